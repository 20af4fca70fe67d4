# For `ray job submit --runtime-env`, from the root of the checkout. The nodes' image has the
# dependencies. Only the package, specs and your own modules in the root are uploaded.
working_dir: "."
excludes:
  # Everything in the root. A plain "/*" would also match the root itself, which Ray calls ".".
  - "/[!.]*"
  - "/.?*"
  - "!/raydesign"
  - "!/raydesign/**"
  - "!/experiments"
  - "!/experiments/**"
  - "!/*.py"
  - "!/*.toml"
  - "__pycache__"
  - "*.csv"
  - "*.gz"
  - "*.parquet"
  - "*.xlsx"
  - "*.zip"
env_vars:
  PYTHONUNBUFFERED: "1"
