#pragma once

#include <list>
#include <memory>
#include <unordered_map>

#include "peers/filed/objects/object_files.hpp"

namespace filed {

// One thread's open files, of which it keeps those that were used last. One that a job still has
// stays, so that an object never has two.
class Descriptors {
 public:
  using File = std::shared_ptr<OpenFile>;

  explicit Descriptors(size_t most) : most_(most) {}

  File find(std::string_view object) {
    const auto entry = places_.find(object);
    if (entry == places_.end()) return nullptr;
    files_.splice(files_.end(), files_, entry->second);
    return entry->second->second;
  }

  void add(std::string_view object, const File& file) {
    for (auto oldest = files_.begin(); oldest != files_.end() && files_.size() >= most_;) {
      const auto& [name, other] = *oldest++;
      if (other.use_count() == 1) forget(name);
    }
    const auto place = files_.emplace(files_.end(), object, file);
    places_[place->first] = place;
  }

  void forget(std::string_view object) {
    if (const auto entry = places_.extract(object)) files_.erase(entry.mapped());
  }

 private:
  using Files = std::list<std::pair<std::string, File>>;

  size_t most_;
  Files files_;
  std::unordered_map<std::string_view, Files::iterator> places_;
};

}  // namespace filed
