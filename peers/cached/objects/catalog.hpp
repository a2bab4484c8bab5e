#pragma once

#include <functional>
#include <optional>

#include "xtypes/xcache.hpp"

namespace cached {

// The names of the cached objects, and the number that each has in its buckets' records. They are
// the items of an Xcache, so they survive a kill as items do. Any thread may call.
class Catalog {
 public:
  Catalog(std::span<std::byte> memory, xtypes::Hasher hasher);

  uint64_t hash(std::string_view name) const { return hasher_(name); }
  std::optional<uint32_t> find(std::string_view name);
  // False if there is no room.
  [[nodiscard]] bool add(std::string_view name, uint32_t number);
  void remove(std::string_view name);
  void for_each(const std::function<void(std::string_view name, uint32_t number)>& visit);

 private:
  xtypes::Hasher hasher_;
  xtypes::Xcache cache_;
};

}  // namespace cached
