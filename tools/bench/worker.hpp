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

// One stretch of requests, shared by all workers.
struct Stage {
  const Workload& workload;
  uint64_t count;
  std::chrono::microseconds time;
  uint32_t depth;
  uint64_t first_stamp;  // A value's stamp is this and its position.
  bool ends_at_error;
  bool takes_only_known_keys = false;   // Those that the checker has seen written.
  std::atomic<bool> is_stopped{false};  // Then only what is in flight is finished.
};

// One thread's client, and its window of requests.
//
// Of n workers, each sends every nth request. To verify, each sends the requests for every nth key
// instead: one client's requests on a key are served in order, so it knows what each get must find.
class alignas(xseg::kLineBytes) Worker {
 public:
  // Throws Error unless the target answers.
  Worker(const Settings& settings, unsigned index, uint32_t keys);

  Summary run(Stage& stage);
  // Requests answered in this stage so far. Any thread may ask.
  uint64_t progress() const { return progress_.load(std::memory_order_relaxed); }

 private:
  struct Flight {
    Step step;
    uint64_t stamp;
    Clock::time_point sent;
  };

  bool draw(Flight& flight);
  void send_what_fits(Clock::time_point now, bool takes_more);
  KeyName name_for(uint32_t key) const;
  bool send(uint32_t tag);
  void on_reply(uint32_t tag, const xseg::Result& result);
  void verify(const Flight& flight, const xseg::Result& result);
  void fail(const Flight& flight, std::string_view reason);

  const Settings& settings_;
  unsigned index_;
  unsigned workers_;
  xseg::Client client_;
  std::optional<Checker> checker_;
  std::string value_;
  size_t room_;  // The largest value seen so far.

  Stage* stage_ = nullptr;
  uint64_t position_ = 0;
  std::vector<Flight> flights_;  // By tag. A tag that is not in flight is in one of the next three.
  std::vector<uint32_t> free_;
  std::vector<uint32_t> unsent_;
  std::vector<uint32_t> answered_;
  Summary summary_;
  std::atomic<uint64_t> progress_{0};
};

}  // namespace bench
