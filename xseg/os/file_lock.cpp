#include "xseg/os/file_lock.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>

#include "xseg/os/error.hpp"

namespace xseg {
namespace {

struct flock request_for(short type, off_t byte) {
  return {.l_type = type, .l_whence = SEEK_SET, .l_start = byte, .l_len = 1, .l_pid = 0};
}

void wait_for(int fd, struct flock request) {
  checked(TEMP_FAILURE_RETRY(::fcntl(fd, F_OFD_SETLKW, &request)), "lock a segment file");
}

}  // namespace

bool try_lock_byte(int fd, off_t byte) {
  struct flock request = request_for(F_WRLCK, byte);
  if (::fcntl(fd, F_OFD_SETLK, &request) == 0) return true;
  if (errno != EAGAIN && errno != EACCES) throw_errno("lock a segment file");
  return false;
}

bool is_locked(int fd, off_t byte) {
  struct flock request = request_for(F_WRLCK, byte);
  checked(::fcntl(fd, F_OFD_GETLK, &request), "test the lock on a segment file");
  return request.l_type != F_UNLCK;
}

void lock_byte(int fd, off_t byte) { wait_for(fd, request_for(F_WRLCK, byte)); }

void share_byte(int fd, off_t byte) { wait_for(fd, request_for(F_RDLCK, byte)); }

void unlock_byte(int fd, off_t byte) {
  struct flock request = request_for(F_UNLCK, byte);
  ::fcntl(fd, F_OFD_SETLK, &request);
}

}  // namespace xseg
