# Ray's autoscaler on AWS, for `ray up`. Set the region, the image and the role, and make a token
# first with `ray get-auth-token --generate`.
cluster_name: raydesign
max_workers: 20
idle_timeout_minutes: 5

provider:
  type: aws
  region: eu-west-1

auth:
  ssh_user: ubuntu

docker:
  image: raydesign # Built from cluster/Dockerfile: put your registry in front.
  container_name: raydesign
  run_options:
    - --env RAY_AUTH_MODE=token
    - --ulimit nofile=65536:65536

file_mounts:
  ~/.ray/auth_token: ~/.ray/auth_token

head_node_type: head
available_node_types:
  head:
    resources: { CPU: 0 } # The driver and the stored blocks' owner must outlive any worker.
    node_config:
      InstanceType: m7i.2xlarge
  worker:
    min_workers: 1
    max_workers: 20
    resources: {}
    node_config:
      InstanceType: m7i.4xlarge
      IamInstanceProfile: { Name: raydesign-worker } # Must be able to read the data's bucket.
      InstanceMarketOptions: { MarketType: spot } # A lost trial simply runs again.

setup_commands: []
head_setup_commands: []
worker_setup_commands: []

head_start_ray_commands:
  - ray start --head --port=6379 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray start --address=$RAY_HEAD_IP:6379
