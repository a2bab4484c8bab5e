#pragma once

#include <array>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "xseg/binding.hpp"
#include "xseg/direct/gate.hpp"
#include "xseg/direct/get.hpp"
#include "xseg/direct/prefixes.hpp"
#include "xseg/layout/view_file.hpp"
#include "xtypes/xcache/reader.hpp"

namespace xseg {

// Answers one originating thread's gets from the items of the port that its route leads to, with no
// request. Such a get is a direct read. It gives what that port would have answered.
//
// Invariants:
//  1. A read is direct only if the route leads to a run with an ItemView, and each run before that
//     one lets reads of the key pass.
//  2. A read counts only if, after it, the routes and runs are still those of the last `follow`. So
//     a peer that is plugged in sees every read that ends later.
//  3. A read is not direct while this thread has a write of its key in flight.
//  4. A read never changes an item and never waits. It queues a mark for the port, and that is
//     dropped only if the port has stopped taking them.
class DirectReader {
 public:
  // What can be expected of a direct read.
  enum class Answers : uint8_t { kNothing, kHits, kHitsAndMisses };

  // What a caller wants of a large value.
  enum class Large : uint8_t { kCopied, kPinned };

  DirectReader(Binding& binding, WorkerId worker)
      : binding_(binding), routes_(binding.control().routes), worker_(worker) {}

  Answers answers(const Command& command) const {
    const bool is_candidate = command.op == Op::kGet &&
                              (command.options & ~DirectGet::kOptions) == 0 &&
                              !wanted_.matches(command.key);
    return is_candidate ? answers_ : Answers::kNothing;
  }
  // Returns whether a peer on the route has asked for this key. A get of it may then change items.
  bool is_intercepted(std::string_view key) const { return wanted_.matches(key); }
  // Loads what the reads of a group will need.
  void prefetch(const xtypes::LookupGroup& group) const {
    if (source_) source_->items.prefetch(group);
  }
  // Returns false if the run whose items are read has died. It costs a system call.
  bool is_source_alive() const { return !source_ || binding_.segment().is_alive(source_->run); }
  // After a result with `is_pinned`: its value, where it lies among the items. Use it and `unpin`
  // it before any other call on this reader or its endpoint.
  std::span<const std::string_view> pinned_value() const { return pieces_; }
  void unpin() { std::exchange(pin_, nullptr)->release(); }

 private:
  friend class Endpoint;

  // The run whose items are read.
  struct Source {
    RunState run;
    uint64_t publication;
    const PortRecord* port;
    ViewSettings settings;
    Mapping view_mapping;
    Mapping items_mapping;
    xtypes::Reader items;
    ViewFile* view;
    unsigned consumer;  // The run's thread that takes this worker's marks.
    Doorbell doorbell;
  };

  // Returns the result, whose value lasts until the next call, or kPending if a request is needed.
  Result read(const DirectGet& get, size_t room, int64_t now_ns, Large large) {
    const bool may_read = answers_ != Answers::kNothing && !wanted_.matches(get.key) &&
                          (writes_ == 0 || writes_by_hash_[place_of(get.hash)] == 0);
    if (!may_read || !source_) return {};
    const std::optional<GateReader::Pass> pass =
        gate_ ? gate_->enter(get.key, now_ns) : std::nullopt;
    if (gate_ && !pass) return {};
    const Result result =
        read_from(*source_, get, room, static_cast<Seconds>(now_ns / 1'000'000'000), large);
    if (!gate_ || !pass || gate_->leave(*pass, result.status != Status::kNotFound)) return result;
    if (result.is_pinned) unpin();
    return {};
  }
  // Takes the state of the tables, as the endpoint has just read it. `is_open` is false while the
  // thread's requests have to wait.
  void follow(Epoch epoch, uint64_t changes, bool is_open);
  // `slot` is an index in the thread's pool.
  void note_write(size_t slot, KeyHash hash) {
    ++writes_;
    ++writes_by_hash_[counted_at_[slot] = place_of(hash)];
  }
  void note_freed(size_t slot) {
    if (counted_at_[slot] == 0) return;
    --writes_;
    --writes_by_hash_[std::exchange(counted_at_[slot], 0)];
  }
  void on_tick();

  uint16_t place_of(KeyHash hash) const {
    return static_cast<uint16_t>(1 + raw(hash) % (writes_by_hash_.size() - 1));
  }
  Result read_from(const Source& source, const DirectGet& get, size_t room, Seconds now,
                   Large large);
  bool try_to_pin(const Source& source, const xtypes::Reader::Found& item);
  bool has_stale_items(const Source& source) const;
  bool is_current() const;
  bool should_mark(const xtypes::Reader::Found& item, Seconds access);
  void queue_mark(const Source& source, const xtypes::ReadMark& mark) const;
  void find_source();
  Source open_source(RunId id) const;

  Binding& binding_;
  const RouteTable& routes_;
  WorkerId worker_;
  Epoch epoch_{};
  uint64_t changes_ = 0;
  Answers answers_ = Answers::kNothing;
  bool must_retry_ = false;
  bool has_warned_ = false;
  uint32_t bypasses_ = 0;    // Of the source's port. See Route::bypasses.
  size_t access_marks_ = 0;  // Since the last tick.
  PrefixSet wanted_;
  std::optional<GateReader> gate_;
  std::optional<Source> source_;
  std::vector<char> value_;
  std::vector<std::string_view> pieces_;
  xtypes::Pin* pin_ = nullptr;  // While a value is pinned.

  // For invariant 3: a counting Bloom filter of the writes in flight, and each slot's place in it.
  size_t writes_ = 0;
  std::array<uint16_t, 8192 + 1> writes_by_hash_{};
  std::array<uint16_t, limits::kPoolSlots> counted_at_{};  // Zero for none.
};

}  // namespace xseg
