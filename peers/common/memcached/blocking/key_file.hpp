#pragma once

#include <cstdio>
#include <memory>
#include <span>
#include <string>
#include <string_view>

namespace memcached::blocking {

// Keys, each with a plain struct of the caller's, in a file in TMPDIR that has no name and ends
// with this object. Add all, rewind, and read them in the same order. Every call may throw
// xseg::Error.
class KeyFile {
 public:
  KeyFile();

  // The key has 1 to 255 bytes.
  template <typename Details>
  void add(std::string_view key, const Details& details) {
    write(key, std::as_bytes(std::span(&details, 1)));
  }
  void rewind();
  // False after the last.
  template <typename Details>
  bool next(std::string& key, Details& details) {
    return read(key, std::as_writable_bytes(std::span(&details, 1)));
  }

 private:
  void write(std::string_view key, std::span<const std::byte> details);
  bool read(std::string& key, std::span<std::byte> details);
  void require(bool success) const;

  std::string folder_;
  std::unique_ptr<std::FILE, int (*)(std::FILE*)> file_;
};

}  // namespace memcached::blocking
