#pragma once

#include "peers/cached/shared.hpp"
#include "peers/common/items/effect.hpp"
#include "xseg/loop.hpp"

namespace cached {

// Runs commands on the items in memory. Every call needs the lock of the items' writer.
class Executor {
 public:
  // As many cache misses as are worth having under way at once.
  static constexpr size_t kGroupSize = 32;

  Executor(const Shared& shared, xseg::Loop& loop)
      : shared_(shared), cache_(shared.cache), loop_(loop) {}

  void prefetch(std::span<const xseg::Request> requests) const;
  // Answers the request.
  void execute(xseg::Request& request);

  // These two are for items that are copies of a store's.

  // Answers a request that finds its item and changes nothing. Otherwise it drops any item of that
  // key, and returns false.
  bool execute_if_only_a_hit(xseg::Request& request);
  // Keeps a copy, if there is room for it and `is_current()` holds at the last moment.
  void install(const xtypes::NewItem& item, std::string_view value, xseg::Seconds asked_at,
               const std::function<bool()>& is_current);

 private:
  void execute_plain_get(xseg::Request& request);
  void execute_any(xseg::Request& request);
  void apply(const xseg::Command& command, xseg::Request& request);
  void execute_with_room(xseg::Request& request, const xtypes::NewItem& fresh);
  void replace_huge_item(xseg::Request& request, const xtypes::NewItem& fresh,
                         const items::Effect& effect, xseg::Result result);

  Shared shared_;
  xtypes::Xcache& cache_;
  xseg::Loop& loop_;
};

}  // namespace cached
