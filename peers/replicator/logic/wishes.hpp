#pragma once

#include "peers/replicator/logic/outflow.hpp"
#include "peers/replicator/logic/sizer.hpp"

namespace replicator {

// Works out which change this node wants next. With Sizer, it is the ring's whole policy.
class Wishes {
 public:
  Wishes(Context& context, const Leases& leases, const Outflow& outflow, Sizer& sizer)
      : context_(context),
        leases_(leases),
        outflow_(outflow),
        sizer_(sizer),
        census_(context, true) {}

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
  bool is_unwanted() const;
  bool is_ward_dead();
  bool has_waited(int leases, Time since);

  Context& context_;
  const Leases& leases_;
  const Outflow& outflow_;
  Sizer& sizer_;
  RollCall census_;
  Time store_failed_at_{};
  Time next_join_{};
  std::optional<Time> leaving_since_;
};

}  // namespace replicator
