// Preloaded into a run and all its children: refuses and records any address but loopback.
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int refused(const char* call, const struct sockaddr* to) {
  if (!to || (to->sa_family != AF_INET && to->sa_family != AF_INET6)) return 0;
  char host[64];
  const struct sockaddr_in* four = (const void*)to;
  const struct sockaddr_in6* six = (const void*)to;
  const void* address = to->sa_family == AF_INET ? (const void*)&four->sin_addr : &six->sin6_addr;
  inet_ntop(to->sa_family, address, host, sizeof host);
  const int local = !strncmp(host, "127.", 4) || !strncmp(host, "::ffff:127.", 11) || !strcmp(host, "::1");
  const int log = open(GUARD_LOG, O_WRONLY | O_APPEND | O_CREAT, 0600);
  dprintf(log, "%s %s %s %d\n", local ? "local" : "outside", call, host, ntohs(four->sin_port));
  close(log);
  if (!local) errno = ENETUNREACH;
  return !local;
}

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

int connect(int fd, const struct sockaddr* to, socklen_t size) {
  return refused("connect", to) ? -1 : REAL(connect)(fd, to, size);
}

ssize_t sendto(int fd, const void* data, size_t n, int flags, const struct sockaddr* to, socklen_t size) {
  return refused("sendto", to) ? -1 : REAL(sendto)(fd, data, n, flags, to, size);
}

int listen(int fd, int backlog) {
  struct sockaddr_storage own;
  socklen_t size = sizeof own;
  getsockname(fd, (struct sockaddr*)&own, &size);
  return refused("listen", (struct sockaddr*)&own) ? -1 : REAL(listen)(fd, backlog);
}
