#pragma once

#include "peers/cached/counters.hpp"
#include "peers/cached/objects/flusher.hpp"

namespace cached {

// Serves one thread's requests on objects, from its shelf and from the next port.
//
// Invariants:
//  1. A request that has to wait holds a turn on its buckets. So later ones there wait behind it,
//     and find what it loaded.
//  2. The store changes a range only while none of its buckets is valid. Those that are dirty have
//     the change first, since the reply to a forwarded request can outlive this process.
class ObjectCache {
 public:
  ObjectCache(Depot& depot, unsigned thread, xseg::Loop& loop);

  // Call this before a batch, with all its requests.
  void begin_batch(std::span<const xseg::Request> requests);
  void serve(xseg::Request request);
  void on_turn() { flusher_.tend(!holds_writes()); }
  void on_tick();
  void stop() { flusher_.stop(); }

 private:
  // The bytes that a command has in one bucket.
  struct Piece {
    size_t in_bucket;
    size_t in_command;
    size_t size;
  };

  Span span_of(const xseg::Command& command) const;
  Piece piece_of(const xseg::Command& command, uint64_t index) const;
  uint64_t key_of(const xseg::Request& request) const { return depot_.catalog.hash(request.key()); }
  WritePolicy policy() const { return depot_.file.header().policy.load(std::memory_order_relaxed); }
  bool holds_writes() const;
  bool can_hold(const xseg::Command& command) const;

  // In object_reads.cpp.
  void serve_read(xseg::Request request);
  Xjob<> read(xseg::Request request, Span span);
  void copy_present(const xseg::Request& request, Span span);
  void copy_out(const xseg::Request& request, uint64_t index, const char* bytes) const;
  xseg::Command load_of(std::string_view name, Span span) const;
  void answer_read(xseg::Request request, Counter counter);
  Xjob<> tell_size(xseg::Request request);

  // In object_writes.cpp.
  void serve_write(xseg::Request request);
  Xjob<> write(xseg::Request request);
  uint64_t hold_what_fits(const xseg::Command& command, uint64_t index);
  Xjob<bool> hold(const xseg::Command& command);
  void make_way(const xseg::Command& command);
  void keep_written(const xseg::Command& command, uint32_t epoch);
  Xjob<> replace(xseg::Request request);
  Xjob<> flush(xseg::Request request);

  Depot& depot_;
  xseg::Loop& loop_;
  size_t bucket_bytes_;
  unsigned bucket_shift_;
  Shelf shelf_;
  Flusher flusher_;
  xtypes::Xworkq turns_;
  // The sender gets on with the first replies of a batch while the rest are served.
  size_t bytes_between_replies_ = 0;
  size_t bytes_since_replies_ = 0;
  std::vector<uint64_t> missing_;  // What `copy_present` did not find.
  // Where the last read of an object ended, plus its key, by that key. It spots reads in sequence.
  std::array<uint64_t, 64> read_ends_{};
};

}  // namespace cached
