#pragma once

#include <functional>

#include "peers/proxy/sharing/state.hpp"

namespace proxy {

// Says which backends may have a key, by the lists of the shared state. It is immutable, so any
// thread may use it.
class Routing {
 public:
  using IdOf = std::function<BackendId(const std::string& server)>;

  // The state must not be empty. `id_of` is called only for its servers.
  Routing(const sharing::State& state, const IdOf& id_of);

  // Whether this was made from a state with the same lists.
  bool fits(const sharing::State& state) const;

  const BackendList& list() const { return current_.list(); }
  Holders holders(std::string_view key) const { return current_.holders(key); }
  bool has_former_lists() const { return !former_.empty(); }
  // Calls `visit(BackendId)` for each backend that may have the key from an earlier list. A backend
  // may be visited more than once.
  template <typename Visit>
  void for_each_former_holder(std::string_view key, Visit visit) const {
    for (const Former& former : former_) {
      for (const BackendId index : former.placement.holders(key)) {
        if (const std::optional<BackendId> id = former.ids[index]) visit(*id);
      }
    }
  }

 private:
  struct Former {
    Placement placement;  // Its backends are indexes into `ids`.
    // Empty for a server that was removed or flushed since.
    std::vector<std::optional<BackendId>> ids;
  };

  static std::vector<uint64_t> flush_versions_of(const sharing::State& state);

  sharing::Lists lists_;
  std::vector<uint64_t> flush_versions_;
  Placement current_;
  std::vector<Former> former_;
};

}  // namespace proxy
