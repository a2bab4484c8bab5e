#pragma once

#include "peers/replicator/logic/journal.hpp"
#include "peers/replicator/logic/keeper.hpp"

namespace replicator {

// Sends the journal's keys to the backup, and fills the ranges that other nodes are to hold.
//
// Invariants:
//  1. A stream has one parcel out at a time, packed after the last one was answered. So an older
//     state never lands on a newer one, and whatever changes meanwhile goes in one batch.
//  2. A fill drops its range at the receiver, scans it here, and sends each key that changes from
//     the start of the scan. No answer waits for it, but writes do while it keeps the journal full.
//  3. No fill goes on while a change is in doubt, since its receiver may be a master by now.
class Outflow {
 public:
  Outflow(Context& context, Keeper& keeper, Journal& journal)
      : context_(context), keeper_(keeper), journal_(journal), packed_(context.settings.buckets) {}

  // If not, a write needs no entry in the journal.
  bool is_copying() const { return !streams_.empty(); }
  // The backup, if there is one, has been through every flush that this node has.
  bool is_flush_confirmed() const {
    return !has_backup() || streams_.front().flushed == context_.memory.flushed;
  }
  // There are fills, and each has finished its scan.
  bool has_filled() const;
  // A fill has been failing for a long time.
  bool has_stalled() const;
  // The backup has everything; and so, if asked, has the receiver of each fill.
  bool is_drained(bool with_fills) const;

  // A parcel has changed these keys here, and a fill may cover them.
  void pass_on(std::span<const std::string_view> keys);

  void on_view();
  void on_turn();
  void on_shipped(uint64_t number, std::optional<uint64_t> progress);

 private:
  enum class Stage : uint8_t { kErasing, kErased, kScanning, kFollowing };

  struct Stream {
    bool follows_journal() const { return stage >= Stage::kScanning; }

    ring::Fill fill;
    bool is_fill = true;
    Stage stage = Stage::kErasing;
    Time last_success{};
    Journal::Position position = 0;  // The receiver has all before it.
    uint64_t cursor = 0;
    uint64_t flushed = 0;  // The receiver has been through this flush.
    Time retry_at{};
    bool has_stalled = false;

    // Of the last parcel.
    uint64_t out = 0;  // Its number, until it is answered.
    Label::Cargo cargo = Label::Cargo::kKeys;
    uint64_t flushed_then = 0;
    std::vector<Journal::Position> starts{};  // Of each of its keys, and of what follows them.
  };

  bool has_backup() const { return !streams_.empty() && !streams_.front().is_fill; }
  bool is_wanted(const Stream& stream, Journal::Position position) const;
  void step(Stream& stream);
  void pack_keys(Stream& stream);
  void ship(Stream& stream, Label::Cargo cargo);
  void on_success(Stream& stream, uint64_t progress) const;
  void on_failure(Stream& stream);

  Context& context_;
  Keeper& keeper_;
  Journal& journal_;
  std::vector<Stream> streams_;  // The backup's is the first.
  std::vector<std::string_view> keys_;
  std::vector<uint16_t> packed_;  // By bucket, where in `keys_` such a key may be.
};

}  // namespace replicator
