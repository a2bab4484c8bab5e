#pragma once

#include "peers/replicator/logic/cache_reconciler.hpp"
#include "peers/replicator/logic/journal.hpp"

namespace replicator {

// Sends items to other nodes in batches. One stream sends the journal's changes to the backup, and
// one more runs for each Fill.
//
// Invariants:
//  1. A stream has one batch in flight, which is built after the previous one was answered. So an
//     older state never overwrites a newer one, and all changes made during a round trip share the
//     next batch.
//  2. A fill drops its range at the receiver, scans the range here, and also sends every key that
//     changes after the scan starts. No reply to a client waits for a fill, but new writes wait
//     while a fill keeps the journal full.
//  3. No fill continues while a change is in doubt, because its receiver may already be master of
//     the range.
class ReplicationStreams {
 public:
  ReplicationStreams(Context& context, CacheReconciler& cache, Journal& journal)
      : context_(context), cache_(cache), journal_(journal), packed_(context.settings.buckets) {}

  // Whether there is any stream. With none, a write needs no journal entry.
  bool is_copying() const { return !streams_.empty(); }
  // Whether the backup, if there is one, has applied every flush that this node has.
  bool is_flush_confirmed() const {
    return !has_backup() || streams_.front().flushed == context_.state.flushed;
  }
  // Whether there are fills, and each has finished its scan.
  bool has_filled() const;
  // Whether a fill has been failing for the length of two leases.
  bool has_stalled() const { return std::ranges::any_of(streams_, &Stream::has_stalled); }
  // Whether the backup has every change. `with_fills` asks the same of each fill's receiver.
  bool is_drained(bool with_fills) const;

  // Takes the keys that an incoming batch has changed, and journals those that a fill covers.
  void forward(std::span<const std::string_view> keys);

  // Starts and ends streams to match the new list.
  void on_view();
  // Sends the next batch of each idle stream, and confirms and trims the journal.
  void on_turn();
  void on_batch_done(uint64_t number, std::optional<uint64_t> progress);

 private:
  // A fill goes through these stages in order. The backup's stream only follows the journal.
  enum class Stage : uint8_t { kDropping, kDropped, kScanning, kFollowing };

  struct Stream {
    bool follows_journal() const { return stage >= Stage::kScanning; }

    Fill fill;            // The receiver and the range.
    bool is_fill = true;  // False for the backup's stream.
    Stage stage = Stage::kDropping;
    Time last_success{};
    Journal::Position position = 0;  // The receiver has every entry before this one.
    uint64_t cursor = 0;             // Of the drop or the scan.
    uint64_t flushed = 0;            // The receiver has applied this flush.
    Time retry_at{};
    bool has_stalled = false;

    // The rest describes the last batch that was sent.
    uint64_t unacked = 0;  // Its number, or zero once it has been answered.
    BatchKind kind = BatchKind::kKeys;
    uint64_t flushed_at_send = 0;
    // The journal position of each of its keys, and then the position after the batch.
    std::vector<Journal::Position> starts{};
  };

  bool has_backup() const { return !streams_.empty() && !streams_.front().is_fill; }
  bool is_wanted(const Stream& stream, Journal::Position position) const;
  void step(Stream& stream);
  void pack_keys(Stream& stream);
  void send_batch(Stream& stream, BatchKind kind);
  void on_success(Stream& stream, uint64_t progress) const;
  void on_failure(Stream& stream);

  Context& context_;
  CacheReconciler& cache_;
  Journal& journal_;
  std::vector<Stream> streams_;         // The backup's stream, if there is one, is the first.
  std::vector<std::string_view> keys_;  // Of the batch that is being built.
  std::vector<uint16_t> packed_;        // For each bucket, where in `keys_` its last key was put.
};

}  // namespace replicator
