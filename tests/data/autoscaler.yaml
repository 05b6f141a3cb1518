# Ray's fake provider starts its nodes on this machine. The wheel has no defaults for it.
cluster_name: fake
max_workers: 2
upscaling_speed: 1.0
idle_timeout_minutes: 5
provider:
  type: fake_multinode
  use_node_id_as_ip: true
  disable_node_updaters: true
  disable_launch_config_check: true
head_node_type: ray.head.default
available_node_types:
  ray.head.default:
    resources: {CPU: 0}
    node_config: {}
    max_workers: 0
  gpu:
    resources: {CPU: 2, GPU: 1, object_store_memory: 100000000}
    node_config: {}
    min_workers: 0
    max_workers: 2
auth: {}
docker: {}
file_mounts: {}
cluster_synced_files: []
file_mounts_sync_continuously: false
rsync_exclude: []
rsync_filter: []
initialization_commands: []
setup_commands: []
head_setup_commands: []
worker_setup_commands: []
head_start_ray_commands: []
worker_start_ray_commands: []
