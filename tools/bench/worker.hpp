#pragma once

#include <atomic>
#include <optional>

#include "tools/bench/checker.hpp"
#include "tools/bench/settings.hpp"
#include "tools/bench/summary.hpp"
#include "tools/bench/workload.hpp"
#include "xseg/client.hpp"
#include "xseg/ids.hpp"

namespace bench {

// One phase of a benchmark: the fill, the measured run, or the read-back. All workers share it. The
// defaults suit one pass over all keys.
struct Phase {
  const Workload& workload;
  uint64_t count = workload.keys();
  std::chrono::microseconds time = kMaxRunTime;
  uint32_t depth = 64;
  uint64_t first_stamp = 0;  // A value's stamp is this plus the position of its request.
  bool stops_at_error = false;
  bool skips_unknown_keys = false;      // Skips the keys whose contents the checker does not know.
  std::atomic<bool> is_stopped{false};  // Once set, workers only finish the requests in flight.
};

// One thread's client, and its window of requests in flight.
//
// With n workers, each sends every nth request. With --verify, each sends the requests for every
// nth key instead. One client's requests for a key are served in order, so the worker then knows
// what each get must return.
class alignas(xseg::kLineBytes) Worker {
 public:
  // Connects to the segment. Throws xseg::Error unless the target answers a ping.
  Worker(const Settings& settings, unsigned index, uint32_t keys);

  // Sends this worker's share of the phase, and waits for all replies.
  Summary run(Phase& phase);
  // The requests answered so far in this phase. Any thread may call this.
  uint64_t progress() const { return progress_.load(std::memory_order_relaxed); }

 private:
  struct Request {
    Operation operation;
    uint64_t stamp;
    Clock::time_point sent;
  };

  bool next_request(Request& request);
  void fill_window(Clock::time_point now, bool sends_new);
  KeyName name_for(uint32_t key) const;
  bool send(uint32_t tag);
  void on_reply(uint32_t tag, const xseg::Result& result);
  void verify(const Request& request, const xseg::Result& result);
  void fail(const Request& request, std::string_view reason);

  const Settings& settings_;
  unsigned index_;
  unsigned workers_;
  xseg::Client client_;
  std::optional<Checker> checker_;
  std::string value_;
  size_t room_;  // The room to offer for a reply: the largest value seen so far.

  Phase* phase_ = nullptr;
  uint64_t position_ = 0;
  // Indexed by tag. A tag that is not in flight is in `free_`, `unsent_` or `answered_`.
  std::vector<Request> requests_;
  std::vector<uint32_t> free_;
  std::vector<uint32_t> unsent_;
  std::vector<uint32_t> answered_;
  Summary summary_;
  std::atomic<uint64_t> progress_{0};
};

}  // namespace bench
