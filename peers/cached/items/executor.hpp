#pragma once

#include <optional>

#include "peers/cached/items/flash/layout.hpp"
#include "peers/cached/items/shared_items.hpp"
#include "peers/common/items/effect.hpp"
#include "xseg/loop.hpp"

namespace cached {

// Runs commands on the items in memory: it looks the item up, asks items::effect_of what the
// command does, applies that, and responds. It holds the lock of the key's shard meanwhile.
class Executor {
 public:
  Executor(const SharedItems& shared, xseg::Loop& loop)
      : shared_(shared), cache_(shared.cache), loop_(loop) {}

  // Runs the request's command, and responds to the request.
  void execute(xseg::Request& request);
  // For a cache with a flash tier. If the command needs an item that is on flash, this returns
  // where that is, and the caller still has the request.
  std::optional<FlashLocation> execute_or_locate(xseg::Request& request) {
    execute(request);
    return std::exchange(on_flash_, std::nullopt);
  }

  // For a cache of copies. If the request finds its item and would not change it, answers the
  // request and returns true. Otherwise drops any copy of that key and returns false, and the
  // caller still has the request.
  bool execute_if_read_hit(xseg::Request& request);

 private:
  void execute_locked(xseg::Request& request);
  bool needs_item_on_flash(const xseg::Request& request);
  void execute_plain_get(xseg::Request& request);
  void execute_any(xseg::Request& request);
  void apply(const xseg::Command& command, xseg::Request& request);
  void evict_and_execute(xseg::Request& request, const xtypes::NewItem& fresh);
  void lengthen_header_and_execute(xseg::Request& request);
  void replace_huge_item(xseg::Request& request, const xtypes::NewItem& fresh,
                         const items::Effect& effect, xseg::Result result);

  SharedItems shared_;
  xtypes::Xcache& cache_;
  xseg::Loop& loop_;
  std::optional<FlashLocation> on_flash_;
  std::optional<xtypes::Shard::Reservation> room_;  // While a command runs again after an eviction.
};

}  // namespace cached
