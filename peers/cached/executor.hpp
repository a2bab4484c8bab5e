#pragma once

#include "peers/cached/shared.hpp"
#include "peers/common/items/effect.hpp"
#include "xseg/loop.hpp"

namespace cached {

// Runs commands on the items in memory. Every call needs the lock of the items' writer.
class Executor {
 public:
  Executor(const Shared& shared, xseg::Loop& loop)
      : shared_(shared), cache_(shared.cache), loop_(loop) {}

  // Call it before each of a run of requests on items is served. It starts the loads from memory
  // that later ones will need, so that they come while this one is worked on.
  void look_ahead(std::span<const xseg::Request> run, size_t next) const;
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
  void execute_with_room(xseg::Request& request, const xtypes::NewItem& fresh,
                         const items::Effect& effect, xseg::Result& result);

  Shared shared_;
  xtypes::Xcache& cache_;
  xseg::Loop& loop_;
};

}  // namespace cached
