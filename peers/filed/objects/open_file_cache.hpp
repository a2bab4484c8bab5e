#pragma once

#include <list>
#include <memory>
#include <unordered_map>

#include "peers/filed/objects/object_files.hpp"

namespace filed {

// One thread's open files of objects, with LRU eviction. A file that a job still uses is not
// evicted, so an object never has two OpenFiles.
class OpenFileCache {
 public:
  using File = std::shared_ptr<OpenFile>;

  explicit OpenFileCache(size_t most) : most_(most) {}

  // Returns null if the object's file is not open.
  File find(std::string_view object) {
    const auto entry = index_.find(object);
    if (entry == index_.end()) return nullptr;
    files_.splice(files_.end(), files_, entry->second);
    return entry->second->second;
  }

  void add(std::string_view object, const File& file) {
    for (auto oldest = files_.begin(); oldest != files_.end() && files_.size() >= most_;) {
      const auto& [name, other] = *oldest++;
      if (other.use_count() == 1) forget(name);
    }
    const auto path = files_.emplace(files_.end(), object, file);
    index_[path->first] = path;
  }

  void forget(std::string_view object) {
    if (const auto entry = index_.extract(object)) files_.erase(entry.mapped());
  }

 private:
  using Files = std::list<std::pair<std::string, File>>;

  size_t most_;
  Files files_;
  std::unordered_map<std::string_view, Files::iterator> index_;
};

}  // namespace filed
