#pragma once

// Open-file-description locks, each on one byte of a file. The kernel releases a lock when the last
// descriptor of its description closes, so a lock proves that its holder is alive. Threads that
// share a description do not exclude each other. An unexpected failure throws Error.

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>

#include "xseg/os/error.hpp"

namespace xseg {

// Runs one of fcntl's lock commands on one byte. Returns the lock type that fcntl leaves in the
// request, or -1 if another description's lock is in the way.
inline int run_lock_command(int fd, int command, short type, off_t byte) {
  struct flock lock = {
      .l_type = type, .l_whence = SEEK_SET, .l_start = byte, .l_len = 1, .l_pid = 0};
  if (TEMP_FAILURE_RETRY(::fcntl(fd, command, &lock)) == 0) return lock.l_type;
  if (errno != EAGAIN && errno != EACCES && type != F_UNLCK) throw_errno("lock a segment file");
  return -1;
}

// Takes an exclusive lock without waiting. Returns false if another description has the byte.
inline bool try_lock_byte(int fd, off_t byte) {
  return run_lock_command(fd, F_OFD_SETLK, F_WRLCK, byte) >= 0;
}
// Waits for an exclusive lock.
inline void lock_byte(int fd, off_t byte) { run_lock_command(fd, F_OFD_SETLKW, F_WRLCK, byte); }
// Waits for a shared lock, which any number of descriptions may hold.
inline void share_byte(int fd, off_t byte) { run_lock_command(fd, F_OFD_SETLKW, F_RDLCK, byte); }
// Releases a lock of either kind. Never throws.
inline void unlock_byte(int fd, off_t byte) { run_lock_command(fd, F_OFD_SETLK, F_UNLCK, byte); }
// Returns whether another description holds a lock on the byte.
inline bool is_locked(int fd, off_t byte) {
  return run_lock_command(fd, F_OFD_GETLK, F_WRLCK, byte) != F_UNLCK;
}

}  // namespace xseg
