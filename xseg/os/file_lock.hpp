#pragma once

// Open-file-description locks, each on one byte of a file. The kernel lets go of a lock when the
// last descriptor of its description closes, so a lock is proof that its holder is alive.

#include <sys/types.h>

#include <optional>

namespace xseg {

bool try_lock_byte(int fd, off_t byte);

// Whether another description holds this byte, or with none given, any byte.
bool is_locked(int fd, std::optional<off_t> byte = std::nullopt);

// Waits for a byte, and holds it for a scope. It does not exclude users of the same description.
class ByteLock {
 public:
  ByteLock(int fd, off_t byte);
  ByteLock(const ByteLock&) = delete;
  ByteLock& operator=(const ByteLock&) = delete;
  ~ByteLock();

 private:
  int fd_;
  off_t byte_;
};

}  // namespace xseg
