#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "xseg/command.hpp"
#include "xseg/directory.hpp"
#include "xseg/layout/control.hpp"
#include "xseg/os/file_lock.hpp"
#include "xseg/os/mapping.hpp"

namespace xseg {

// The hash of keys within a segment.
uint64_t hash_key(std::string_view key, uint64_t seed);

// One process's handle on a segment: its control file, and the way to its other files.
//
// `create` and `open` throw Error, and so do the calls on files, which are for one thread at a
// time. Any thread may call the rest.
class Segment {
 public:
  // Makes a segment, that expects `transport_bytes` of pools and lanes. It is removed when the
  // result ends.
  static Segment create(const std::string& name, size_t transport_bytes);
  static Segment open(const std::string& name);

  const Directory& directory() const { return directory_; }
  Control& control() const { return *reinterpret_cast<Control*>(mapping_.bytes().data()); }

  KeyHash hash(std::string_view key) const { return KeyHash{hash_key(key, control().hash_seed)}; }
  // Unix time that all peers agree on, and that does not jump when the system's clock is set.
  int64_t now_ns() const;
  Seconds now() const { return static_cast<Seconds>(now_ns() / 1'000'000'000); }

  [[nodiscard]] ByteLock administer() const { return {fd_.get(), Control::kAdministrationByte}; }
  // Shows the run as alive until this handle ends.
  void live_as(RunId run) const;
  bool is_alive(RunId run) const;

  // Opens one of the segment's files, first making it, zeroed and with its pages reserved, if it is
  // new. One that would not fit in /dev/shm, with its `growth`, becomes a memfd, which lasts as
  // long as this handle.
  Fd provide_file(const std::string& file, size_t bytes, size_t growth = 0);
  Fd open_file(const std::string& file) const;

 private:
  Segment(Directory directory, Fd fd);

  const FileRecord* find_file(std::string_view file) const;
  void add_file(const std::string& file, size_t bytes, size_t growth);

  Directory directory_;
  Fd fd_;
  Fd probe_;  // A description never sees its own locks, so another one asks about them.
  Mapping mapping_;
  std::vector<Fd> kept_memfds_;
  size_t shm_margin_;  // Left free in /dev/shm, for files to grow and for other segments.
};

}  // namespace xseg
