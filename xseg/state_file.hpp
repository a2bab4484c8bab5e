#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <string>

#include "xseg/directory.hpp"
#include "xseg/os/file_lock.hpp"
#include "xseg/os/mapping.hpp"
#include "xseg/stamp.hpp"

namespace xseg {

// A mapped file in which a peer keeps state that outlives its process.
//
// The file passes from run to run by a lock on its first byte. Opening it changes nothing that
// another run relies on, so a successor can check it while its predecessor still serves. Failures
// throw Error.
class StateFile {
 public:
  // Maps the first `bytes` of an open file.
  StateFile(Fd fd, size_t bytes) : fd_(std::move(fd)), mapping_(fd_.get(), bytes) {}
  // Opens a file of the segment that starts with a FileStamp, or makes one of zeros. Refuses one
  // with another magic or version, or with less than `header_bytes`. Grows it to at least `bytes`,
  // and maps all of it. Returns nothing if /dev/shm has no room for that.
  static std::optional<StateFile> provide(const Directory& directory, const std::string& name,
                                          uint64_t magic, uint32_t version, size_t header_bytes,
                                          size_t bytes);

  int fd() const { return fd_.get(); }
  std::span<std::byte> memory() const { return mapping_.bytes(); }
  template <typename Layout>
  Layout& as() const {
    return *reinterpret_cast<Layout*>(memory().data());
  }

  // Locks the file. Waits until the previous run has released it, or has died.
  void acquire() const { lock_byte(fd(), 0); }
  // Locks the file without waiting. Returns false if another run has it.
  bool try_to_acquire() const { return try_lock_byte(fd(), 0); }
  void release() const { unlock_byte(fd(), 0); }
  bool is_held_by_another() const { return is_locked(fd(), 0); }
  // Returns false if another run has removed or enlarged the file since it was mapped.
  bool is_current() const;

  // For a file that starts with a FileStamp: returns whether it has not been stamped yet.
  bool is_new() const { return as<FileStamp>().magic == 0; }
  // Marks a new file as complete. Call it once the other fields are set.
  void stamp(uint64_t magic, uint32_t version) const {
    write_stamp(as<FileStamp>(), magic, version);
  }

 private:
  Fd fd_;
  Mapping mapping_;
};

}  // namespace xseg
