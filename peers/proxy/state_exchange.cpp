#include "peers/proxy/state_exchange.hpp"

#include <bit>

#include "peers/common/memcached/client/commands.hpp"
#include "xseg/os/text_file.hpp"

namespace proxy {

using memcached::client::kProxyStateKey;

constexpr size_t kSmallestCopy = 2048;
constexpr size_t kLargestPadded = size_t{256} << 10;

void StateExchange::start(uint64_t process, uint64_t instance) {
  if (header_.process != process) {
    header_ = {.id = instance, .process = process};
    has_found_id_ = false;
  }
  merged_cas_ = 0;
  has_ended_one_ = had_copy_ = is_outdated_ = false;
  is_active_ = true;
  poll();
}

xtypes::Xjob<> StateExchange::run() {
  for (;;) {
    co_await due_.until([this] {
      return is_active_ && (is_poll_due_ || tried_revision_ != coordinator_.revision());
    });
    is_poll_due_ = false;
    const Outcome outcome = co_await exchange();
    if (outcome == Outcome::kLost) is_active_ = false;
    if (outcome == Outcome::kConflict) is_poll_due_ = true;
    if (outcome != Outcome::kDone) continue;
    has_ended_one_ = true;
    ++exchanges_;
  }
}

// The look counts as a read, which keeps the copy from being evicted.
xtypes::Xjob<StateExchange::Outcome> StateExchange::exchange() {
  using xseg::Status;
  const int64_t sent_ns = loop_.binding().segment().now_ns();
  BackendCall look(connection_, {.key = kProxyStateKey, .options = xseg::kNoValue});
  xseg::Result copy = co_await look;
  const bool is_known = has_ended_one_ && (copy.flags == coordinator_.checksum() ||
                                           (copy.cas == merged_cas_ && copy.cas != 0));
  if (copy.status == Status::kOk && !is_known) {
    BackendCall fetch(connection_, {.key = kProxyStateKey});
    copy = co_await fetch;
    if (copy.status == Status::kOk) take_copy(copy.value);
  }
  if (is_lost(copy.status)) co_return Outcome::kLost;
  const bool has_copy = copy.status == Status::kOk;
  had_copy_ |= has_copy && !has_ended_one_;
  merged_cas_ = copy.cas;
  if (!has_ended_one_) tell_from_recorded();
  observation().lost_state |= !has_copy;
  const uint64_t revision = tried_revision_ = coordinator_.revision();
  if (coordinator_.state().is_empty() || is_outdated_) co_return Outcome::kDone;
  if (has_copy && copy.flags == coordinator_.checksum()) {
    confirm(revision, sent_ns);
    co_return Outcome::kDone;
  }

  // The padding keeps a copy in one size class, so that a full backend with -M has a chunk for it.
  std::string text = header_.text() + coordinator_.text();
  if (text.size() < kLargestPadded)
    text.resize(std::max(kSmallestCopy, std::bit_ceil(text.size())), ' ');
  // A backend with -C shows no CAS, and refuses every compare-and-swap.
  const xseg::Op op = !has_copy       ? xseg::Op::kAdd
                      : copy.cas == 0 ? xseg::Op::kSet
                                      : xseg::Op::kCompareAndSwap;
  BackendCall store(connection_, {.op = op,
                                  .key = kProxyStateKey,
                                  .value = text,
                                  .flags = coordinator_.checksum(),
                                  .cas = copy.cas});
  const xseg::Result stored = co_await store;
  if (is_lost(stored.status)) co_return Outcome::kLost;
  if (stored.status == Status::kExists || stored.status == Status::kNotFound ||
      stored.status == Status::kNotStored ||
      (stored.status == Status::kNoMemory && has_copy)) {  // That has freed the old copy.
    co_return Outcome::kConflict;
  }
  merged_cas_ = stored.cas;
  can_store_ = stored.status == Status::kOk;
  if (can_store_) confirm(revision, sent_ns);
  co_return Outcome::kDone;
}

// Anything that is not a state is overwritten. A copy that was written to another process came with
// a warm restart, or with a dump that was loaded elsewhere. Only the first is still the same
// server.
void StateExchange::take_copy(std::string_view copy) {
  const std::optional<sharing::Header> header = sharing::Header::take_from(copy);
  is_outdated_ = header && header->version > sharing::kStateVersion;
  if (!header || is_outdated_) return;
  if (xseg::trimmed(copy) != coordinator_.text()) {
    const std::optional<sharing::State> state = sharing::decode(copy);
    if (!state) return;
    coordinator_.on_read(*state, loop_.now_ns());
  }
  const auto server = coordinator_.state().servers.find(server_);
  if (server == coordinator_.state().servers.end()) return;
  const sharing::Identity& recorded = server->second.identity;
  const bool is_in_place =
      header->process == header_.process || recorded.location == observation().location;
  if (recorded.id == 0 || header->id != recorded.id || !is_in_place) return;
  header_.id = recorded.id;
  has_found_id_ = true;
}

// Two containers that start in the same second have the same pid and uptime. So a memcached at
// another location is the recorded one only if it has its copy.
void StateExchange::tell_from_recorded() {
  const auto server = coordinator_.state().servers.find(server_);
  if (has_found_id_ || server == coordinator_.state().servers.end()) return;
  const sharing::Identity& recorded = server->second.identity;
  if (recorded.id != header_.id) return;
  has_found_id_ = recorded.location == observation().location;
  if (!has_found_id_) header_.id = xseg::hash_key(observation().location, header_.id);
}

void StateExchange::confirm(uint64_t revision, int64_t sent_ns) {
  can_store_ = true;
  observation().revision = revision;
  observation().confirmed_ns = sent_ns;
}

}  // namespace proxy
