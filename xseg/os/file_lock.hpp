#pragma once

// Open-file-description locks, each on one byte of a file. The kernel lets go of a lock when the
// last descriptor of its description closes, so a lock is proof that its holder is alive.

#include <sys/types.h>

namespace xseg {

bool try_lock_byte(int fd, off_t byte);
// Waits for it. It does not exclude other users of the same description.
void lock_byte(int fd, off_t byte);
// Any number of descriptions may share a byte.
void share_byte(int fd, off_t byte);
void unlock_byte(int fd, off_t byte);

// Whether another description holds this byte.
bool is_locked(int fd, off_t byte);

}  // namespace xseg
