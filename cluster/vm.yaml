# Ray's autoscaler on AWS, for `ray up`. Create the two roles first, and set the region, the
# registry and the machine image.
cluster_name: raydesign
max_workers: 20
idle_timeout_minutes: 5
auth_mode: token # `ray up` makes one in ~/.ray/auth_token, and takes it to the nodes.

provider:
  type: aws
  region: eu-west-1
  cache_stopped_nodes: false # A stopped node's disk is still paid for.

auth:
  ssh_user: ubuntu

docker:
  image: your-registry/raydesign:latest
  container_name: raydesign
  run_options:
    - --ulimit nofile=65536:65536

# On each machine, before the image is pulled.
initialization_commands:
  - aws ecr get-login-password --region eu-west-1 | docker login --username AWS --password-stdin your-registry

head_node_type: head
available_node_types:
  head:
    resources: { CPU: 0 } # The driver and the stored blocks' owner must outlive any worker.
    node_config:
      InstanceType: m7i.2xlarge
      # Ubuntu with Docker and the AWS CLI. Ray's default is an Ubuntu 18.04.
      ImageId: &image ami-your-image
      # Ray's own default of a large disk does not reach node types of other names.
      BlockDeviceMappings: &disk
        - DeviceName: /dev/sda1
          Ebs: { VolumeSize: 256, VolumeType: gp3 }
      # Ray's default role may use all of EC2 and S3, but may not pass on the workers' role.
      IamInstanceProfile: { Name: raydesign-head }
  worker:
    min_workers: 0
    max_workers: 20
    resources: {}
    node_config:
      InstanceType: m7i.4xlarge
      ImageId: *image
      BlockDeviceMappings: *disk
      IamInstanceProfile: { Name: raydesign-worker }
      InstanceMarketOptions: { MarketType: spot } # A lost trial simply runs again.

setup_commands: []
head_setup_commands: []
worker_setup_commands: []

# A second `ray up` runs these again, on nodes whose Ray is still up.
head_start_ray_commands:
  - ray stop
  - ray start --head --port=6379 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ray start --address=$RAY_HEAD_IP:6379
