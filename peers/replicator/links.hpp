#pragma once

#include <set>
#include <unordered_map>

#include "peers/common/items/replication.hpp"
#include "peers/replicator/workshop.hpp"

namespace replicator {

// Has the bridge keep a link to each node that this one deals with.
//
// Invariants:
//  1. A number passes to another address only once the bridge has closed it and nothing is out on
//     it, across restarts of either process too. So no request reaches the wrong node.
//  2. Whatever is sent comes back within a bounded time: a link on which a class makes no progress
//     is closed, which fails all that it holds.
//  3. A link is opened only while no client's request is out on it. A bridge that turns one back
//     turns back all until then, so none overtakes another.
class Links {
 public:
  class Link {
   public:
    size_t out(xseg::Traffic traffic) const { return loads_[static_cast<size_t>(traffic)].out; }

   private:
    friend class Links;
    struct Load {
      size_t out = 0;
      Time since{};  // Its last progress.
    };

    std::array<Load, 4> loads_{};
    uint16_t number_ = 0;
    bool is_open_ = false;        // As far as it knows.
    bool needs_closing_ = false;  // It may be open.
    bool is_in_reach_ = true;
    bool has_hung_ = false;  // Clients' requests bounce at once, until any other gets through.
    bool has_complained_ = false;
    Time may_reopen_at_{};
    Time last_use_{};
  };

  // A request has to be answered within `patience`.
  Links(Workshop& shop, Time patience);

  // It lasts until the next `tend`, and while anything is out on it.
  Link& to(const std::string& address);
  // These two bracket each request. The first gives the number to send it by.
  uint16_t note_sent(Link& link, const std::string& address, xseg::Traffic traffic,
                     size_t bytes = 0);
  void note_back(Link& link, xseg::Traffic traffic, xseg::Status status) const;
  // Submits a request of the replication family, with room for the command's `length`.
  Xjob<xseg::Result> post(const std::string& address, xseg::Command command,
                          items::ReplicationPayload fields);

  void hang_up(const std::string& address);
  bool is_in_reach(const std::string& address) const;
  // Call this at each turn.
  void tend();

 private:
  xseg::Calls::Call ask_bridge(const xseg::Command& command);
  Xjob<> adopt_old_links();
  void close(Link& link);
  Xjob<> order(Link& link, std::string topic);
  Time patience_for(const std::string& address, xseg::Traffic traffic) const;

  Workshop& shop_;
  Time patience_;
  enum class Stage : uint8_t { kToAdopt, kAdopting, kReady } stage_ = Stage::kToAdopt;
  std::unordered_map<std::string, Link> links_;
  std::set<uint16_t> numbers_;
  Time next_look_{};
  Version listed_in_ = 0;
  std::unordered_map<std::string, bool> listed_;  // Whether it is a member.
};

}  // namespace replicator
