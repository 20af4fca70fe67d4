from raydesign.cli import main

main()
