#pragma once

#include <cstdio>
#include <memory>
#include <string>
#include <string_view>

namespace memcached::blocking {

// A temporary list of keys on disk, each with a trivially copyable value of the caller's. The file
// is in TMPDIR, and is unlinked from the start. Add all entries, rewind, and read them back in the
// same order. Every method may throw xseg::Error.
class KeyFile {
 public:
  KeyFile();

  // Appends an entry. The key has 1 to 255 bytes.
  template <typename Details>
  void add(std::string_view key, const Details& details) {
    require(std::fputc(static_cast<int>(key.size()), file_.get()) != EOF &&
            std::fwrite(key.data(), key.size(), 1, file_.get()) == 1 &&
            std::fwrite(&details, sizeof details, 1, file_.get()) == 1);
  }
  void rewind();
  // Reads the next entry. Returns false after the last.
  template <typename Details>
  bool next(std::string& key, Details& details) {
    const int key_size = std::fgetc(file_.get());
    require(std::ferror(file_.get()) == 0);
    if (key_size == EOF) return false;
    key.resize(static_cast<size_t>(key_size));
    require(std::fread(key.data(), key.size(), 1, file_.get()) == 1 &&
            std::fread(&details, sizeof details, 1, file_.get()) == 1);
    return true;
  }

 private:
  void require(bool success) const;

  std::string folder_;
  std::unique_ptr<std::FILE, int (*)(std::FILE*)> file_;
};

}  // namespace memcached::blocking
