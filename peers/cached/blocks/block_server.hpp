#pragma once

#include "peers/cached/blocks/flusher.hpp"
#include "peers/cached/counters.hpp"

namespace cached {

// Serves one thread's requests on objects, from its BlockCacheShard where it can, and otherwise
// from the store at the next port.
//
// Invariants:
//  1. A request that has to wait holds a turn on its blocks. Later requests on those blocks wait
//     behind it, and find what it loaded.
//  2. The store changes a range only while none of the range's buckets is valid. Dirty buckets in
//     the range get the change before it is forwarded, since the reply to a forwarded request can
//     reach the client after this process has died.
class BlockServer {
 public:
  BlockServer(BlockCache& cache, unsigned thread, xseg::Loop& loop);

  // Whether a request is for `serve`. An unknown op on objects is not, unless it writes.
  static bool handles(const xseg::Request& request) {
    if (request.op() == xseg::Op::kControl)
      return request.key().substr(0, request.key().find(' ')) == kPolicyTopic;
    return request.traits().family() == xseg::Family::kObjects &&
           (is_known(request.op()) || request.writes());
  }

  // Call this with all requests of a batch, before serving any of them.
  void begin_batch(std::span<const xseg::Request> requests);
  // Answers or forwards the request, now or from a job.
  void serve(xseg::Request request);
  void on_turn() { flusher_.on_turn(!buffers_writes()); }
  void on_tick();
  // Stops the background flushes.
  void stop() { flusher_.stop(); }

 private:
  static constexpr std::string_view kPolicyTopic = "write-policy";

  // The part of a command's range that lies in one block: its offsets in both, and its size.
  struct Piece {
    size_t in_bucket;
    size_t in_command;
    size_t size;
  };

  // The topic "write-policy" returns the policy. With a further word, it first sets the policy.
  xseg::Result answer_policy(std::string_view topic) const;
  // The indexes of the blocks that a command touches.
  Span span_of(const xseg::Command& command) const;
  Piece piece_of(const xseg::Command& command, uint64_t index) const;
  uint64_t key_of(const xseg::Request& request) const {
    return cache_.object_index.hash(request.key());
  }
  WritePolicy policy() const { return cache_.file.header().policy.load(std::memory_order_relaxed); }
  bool buffers_writes() const {
    return policy() == WritePolicy::kBack && !loop_.endpoint().must_be_clean();
  }
  bool can_buffer(const xseg::Command& command) const;

  // Reads, in block_reads.cpp.
  void serve_read(xseg::Request request);
  Xjob<> read(xseg::Request request, Span span);
  // Copies the cached blocks of `span` into the reply, and lists the others in `missing_`.
  void copy_cached(const xseg::Request& request, Span span);
  void copy_out(const xseg::Request& request, uint64_t index, const char* bytes) const;
  // Makes the command that loads these blocks from the store, and counts it.
  xseg::Command load_of(std::string_view name, Span span) const;
  void answer_read(xseg::Request request, Counter counter);
  Xjob<> serve_info(xseg::Request request);

  // Changes and flushes, in block_writes.cpp.
  void serve_write(xseg::Request request);
  Xjob<> write(xseg::Request request);
  uint64_t buffer_what_fits(const xseg::Command& command, uint64_t index);
  // Puts a write into dirty buckets, loading and waiting for space as needed. Returns false if the
  // write has to go through to the store instead.
  Xjob<bool> buffer(const xseg::Command& command);
  void prepare_write_through(const xseg::Command& command);
  // Caches the whole blocks of a write that the store has acknowledged.
  void cache_written(const xseg::Command& command, uint32_t epoch);
  Xjob<> replace(xseg::Request request);
  Xjob<> flush(xseg::Request request);

  BlockCache& cache_;
  xseg::Loop& loop_;
  size_t bucket_bytes_;
  unsigned bucket_shift_;
  BlockCacheShard shard_;
  Flusher flusher_;
  xtypes::Xworkq turns_;
  // Replies leave in the middle of a batch, so that the sender can work on them meanwhile.
  size_t bytes_between_replies_ = 0;
  size_t bytes_since_replies_ = 0;
  std::vector<uint64_t> missing_;
  // Detects sequential reads. Indexed by an object's hash, it holds that hash plus the offset at
  // which the object's last read ended.
  std::array<uint64_t, 64> read_ends_{};
};

}  // namespace cached
