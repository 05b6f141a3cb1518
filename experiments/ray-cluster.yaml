# For Ray's cluster launcher, on machines that you reach by SSH. See docs/clusters.md.
cluster_name: raysearch

provider:
  type: local
  head_ip: head.example.org
  worker_ips: [gpu1.example.org, gpu2.example.org]

auth:
  ssh_user: your-user

min_workers: 2
max_workers: 2

file_mounts:
  ~/raysearch: .
  ~/.ray/auth_token: ~/.ray/auth_token
rsync_filter: [.gitignore]

setup_commands:
  - chmod 600 ~/.ray/auth_token
  - make -C ~/raysearch setup EXTRAS=cuda12
  - grep -q raysearch/.venv ~/.bashrc || echo 'export PATH=~/raysearch/.venv/bin:$PATH RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0' >> ~/.bashrc
  - ~/raysearch/.venv/bin/python -m pip install --quiet 'ray[default]'

# Ray is stopped first, since `ray up` runs these again on a cluster that is already up.
head_start_ray_commands:
  - ~/raysearch/.venv/bin/ray stop
  - ulimit -n $(ulimit -Hn); RAY_AUTH_MODE=token ~/raysearch/.venv/bin/ray start --head --port=6379 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ~/raysearch/.venv/bin/ray stop
  - ulimit -n $(ulimit -Hn); RAY_AUTH_MODE=token ~/raysearch/.venv/bin/ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
