#pragma once

#include <functional>

#include "peers/replicator/logic/leases.hpp"
#include "peers/replicator/logic/outflow.hpp"
#include "peers/replicator/logic/roll_call.hpp"

namespace replicator {

// A change of the list that a node wants, and what has to hold before it may be proposed.
struct Wish {
  enum class Drain : uint8_t { kNothing, kBackup, kEveryStream };

  // Changes a draft of the list.
  std::function<void(ring::List&)> change;
  uint8_t holds = 0;
  Drain drain = Drain::kNothing;
};

// Works out which change this node wants next. It is the ring's whole policy.
class Wishes {
 public:
  Wishes(Context& context, const Leases& leases, const Outflow& outflow)
      : context_(context), leases_(leases), outflow_(outflow), census_(context) {}

  // There must be a list.
  std::optional<Wish> next();
  bool has_left() const;

  void on_view(const View& old);
  void on_here(const Message& message) { census_.on_here(message); }
  void on_store_failed() { store_failed_at_ = context_.now; }

 private:
  std::optional<Wish> as_member();
  std::optional<Wish> as_leaver();
  std::optional<Wish> as_outsider();
  std::optional<Wish> as_joiner();
  bool is_ward_dead();
  bool has_waited(int leases, Time since);

  Context& context_;
  const Leases& leases_;
  const Outflow& outflow_;
  RollCall census_;
  Time store_failed_at_{};
  Time next_join_{};
  std::optional<Time> leaving_since_;
};

}  // namespace replicator
