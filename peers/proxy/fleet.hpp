#pragma once

#include <atomic>
#include <mutex>

#include "peers/common/memcached/client/version.hpp"
#include "peers/proxy/record/record.hpp"
#include "peers/proxy/settings.hpp"
#include "xseg/loop.hpp"

namespace proxy {

enum class Standing : uint8_t {
  kAwaited,  // It may be up in a moment, so its keys wait.
  kDown,     // The writes that it misses become debts.
  kJoining,  // It gets every write, and is paying its debts. Nobody reads from it.
  kUp,
};

constexpr bool takes_writes(Standing standing) { return standing >= Standing::kJoining; }
std::string_view name_of(Standing standing);

// What the proxy's threads have in common: how each server stands, and the record. Any thread may
// call. Any of them takes a server out, and only the warden brings one back.
//
// A key belongs to one thread, which goes by its own copy of the standings. So the warden makes
// each step of a return only when `is_seen_by_all`: first no thread has a connection that could
// still carry an old write, and then none adds a debt for a key that the server holds.
class Fleet {
 public:
  // What the warden learns of a server when it answers.
  struct Facts {
    // It is added to the server's CAS values, so that one from a replica never matches.
    uint64_t cas_shift = 0;
    net::Address address{};  // The one that answered.
    size_t largest_item = SIZE_MAX;
    memcached::client::Version version{};  // Valid while the server takes writes.
  };

  struct View : Facts {
    bool is_awaited() const {
      return standing == Standing::kAwaited || (standing == Standing::kJoining && was_awaited);
    }

    Standing standing = Standing::kDown;
    // While it joins: its keys still wait, as it may be the only one to have them.
    bool was_awaited = false;
    xseg::Seconds refill_until = 0;
  };

  struct Snapshot {
    uint64_t version = 0;
    bool is_flushing = false;  // No request starts meanwhile.
    uint64_t flushes = 0;
    std::vector<View> servers{};  // By ServerId.
  };

  Fleet(const Settings& settings, std::span<std::byte> memory, unsigned threads,
        const xseg::Segment& segment);

  const Settings& settings() const { return settings_; }
  const Record& record() const { return record_; }
  const std::vector<ServerId>& listed() const { return record_.listed(); }
  const Server& server(ServerId id) const { return *states_[id].server; }

  // Each thread, before any runs.
  void introduce(xseg::Loop& loop) { loops_.push_back(&loop); }
  // It rises with every change to the standings or to a flush, and wakes all threads.
  uint64_t version() const { return version_; }
  Snapshot snapshot() const;
  Standing standing(ServerId id) const;
  void acknowledge(unsigned thread, uint64_t version) { seen_[thread] = version; }
  bool is_seen_by_all(uint64_t version) const;

  // With `is_brief`, its keys wait for one attempt to get it back. False if it was out already.
  bool take_out(ServerId id, std::string_view why, bool is_brief);
  // For the warden. `give_up` says whether the server was awaited until now.
  bool give_up(ServerId id, std::string_view why);
  // For a server whose host was not found until now. False if a listed server has that address.
  bool note_addresses(ServerId id, const std::vector<net::Address>& addresses);
  void let_join(ServerId id, const Facts& facts);
  // False if it is not joining, or owes a flush.
  bool admit(ServerId id, bool has_missed_writes, xseg::Seconds now);

  // A thread's connection. Unless it `left_commands`, the server is done with it at its end.
  void note_opened(ServerId id, unsigned thread, uint16_t port);
  void note_closed(ServerId id, unsigned thread, bool left_commands);
  bool has_connections(ServerId id) const;
  // The ports of closed connections whose commands the server may yet run.
  std::vector<uint16_t> abandoned_ports(ServerId id) const;

  void owe(ServerId id, std::string_view key);
  bool counts_for_strangers() const { return counts_for_strangers_; }
  // See Debts.
  size_t pages_of(ServerId id);
  std::vector<std::string> present(ServerId id);
  void settle(ServerId id);

  // Flushes all servers at a time; or now, and then it gives the new count of `flushes`.
  uint64_t flush_at(xseg::Seconds time, xseg::Seconds now);
  void flush_if_due(xseg::Seconds now) {
    if (is_flush_due(now)) flush_as_planned(now);
  }
  bool plans_flush() const { return flush_at_ != xseg::kNever; }
  // How many were ordered, and how often a server refused one.
  uint64_t flushes() const { return flushes_; }
  uint64_t refusals() const { return refusals_; }
  // For the warden. The first gives a token if the server owes a flush. The second takes that, and
  // is false if the server has refused a flush which it cannot do without.
  std::optional<uint64_t> flush_debt(ServerId id);
  bool settle_flush(ServerId id, uint64_t debt, bool was_refused);

 private:
  struct State : View {
    const Server* server = nullptr;
    uint64_t moves = 0;
    unsigned connections = 0;
    bool was_out = false;
  };

  void move(ServerId id, Standing standing);
  void announce();
  bool is_flush_due(xseg::Seconds now) const {
    const xseg::Seconds time = flush_at_;
    return time != xseg::kNever && time <= now;
  }
  void flush_as_planned(xseg::Seconds now);
  void begin_flush();
  void end_flush_if_done();
  // It rises with whatever may have undone a flush that is under way.
  uint64_t upsets(ServerId id) {
    return flushes_ + record_.debts().overflows() + states_[id].moves;
  }

  const Settings& settings_;
  Record record_;
  std::vector<xseg::Loop*> loops_;
  std::vector<std::atomic<uint64_t>> seen_;  // By thread.

  mutable std::mutex mutex_;
  std::array<State, kKnownServers> states_;
  bool is_flushing_ = false;
  uint64_t refusals_before_ = 0;  // That flush.
  // These change under the mutex.
  std::atomic<uint64_t> version_{1};
  std::atomic<xseg::Seconds> flush_at_;
  std::atomic<uint64_t> flushes_{0};
  std::atomic<uint64_t> refusals_{0};
  std::atomic<bool> counts_for_strangers_{true};
};

}  // namespace proxy
