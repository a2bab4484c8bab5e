#include <cstring>

#include "peers/cached/blocks/block_server.hpp"

namespace cached {
namespace {

constexpr size_t kLongestLoad = size_t{1} << 20;
constexpr size_t kReadAhead = size_t{256} << 10;

}  // namespace

void BlockServer::serve_read(xseg::Request request) {
  const xseg::Command command = request.command();
  const uint64_t key = key_of(request);
  const bool is_in_sequence =
      std::exchange(read_ends_[key % read_ends_.size()], key + command.offset + command.length) ==
      key + command.offset;
  Span span = span_of(command);
  if (turns_.is_busy(key, span)) return loop_.spawn(read(std::move(request), span));
  copy_cached(request, span);
  if (missing_.empty()) return answer_read(std::move(request), Counter("read_hits"));
  if (is_in_sequence) {
    const Shape& shape = cache_.file.shape();
    const uint64_t ahead = std::min<uint64_t>(kReadAhead >> bucket_shift_, shape.buckets / 16);
    span.end = std::max(span.end, std::min<uint64_t>(span.end + ahead, shape.buckets_per_object));
  }
  loop_.spawn(read(std::move(request), span));
}

// One load covers the missing blocks and any cached ones between them. The cached blocks are copied
// out before the load, because the store may have older bytes, and the blocks may be flushed and
// evicted while the load is in flight.
Xjob<> BlockServer::read(xseg::Request request, Span span) {
  xtypes::Xworkq::Turn turn(turns_, key_of(request), span);
  co_await turn.comes();
  Counter counter("read_hits");
  const uint64_t step = kLongestLoad >> bucket_shift_;
  for (uint64_t first = span.begin; first < span.end; first += step) {
    copy_cached(request, {first, std::min(first + step, span.end)});
    if (missing_.empty()) continue;
    counter = Counter("read_misses");
    const std::vector<uint64_t> missing = missing_;
    const uint32_t epoch = shard_.epoch();
    const xseg::Command load = load_of(request.key(), {missing.front(), missing.back() + 1});
    const xseg::Result loaded = co_await loop_.calls().ask(load);
    if (loaded.status != xseg::Status::kOk) {
      loop_.endpoint().respond(std::move(request), {.status = loaded.status});
      co_return;
    }
    for (const uint64_t index : missing) {
      const char* const bytes = &loaded.value[(index - missing.front()) << bucket_shift_];
      copy_out(request, index, bytes);
      shard_.put_clean(request.key(), index, bytes, epoch);
    }
  }
  answer_read(std::move(request), counter);
}

void BlockServer::copy_cached(const xseg::Request& request, Span span) {
  missing_.clear();
  Object* const object = shard_.find(request.key());
  for (uint64_t index = span.begin; index < span.end; ++index) {
    if (const char* const bytes = object != nullptr ? shard_.read(*object, index) : nullptr) {
      copy_out(request, index, bytes);
    } else {
      missing_.push_back(index);
    }
  }
}

void BlockServer::copy_out(const xseg::Request& request, uint64_t index, const char* bytes) const {
  const Piece piece = piece_of(request.command(), index);
  if (piece.size == 0) return;  // The block was only read ahead.
  std::memcpy(&request.room()[piece.in_command], bytes + piece.in_bucket, piece.size);
}

xseg::Command BlockServer::load_of(std::string_view name, Span span) const {
  loop_.counters().add(Counter("loads"));
  return {.op = xseg::Op::kRead,
          .key = name,
          .offset = span.begin << bucket_shift_,
          .length = static_cast<uint32_t>((span.end - span.begin) << bucket_shift_)};
}

void BlockServer::answer_read(xseg::Request request, Counter counter) {
  loop_.counters().add(counter);
  const std::string_view value(request.room().data(), request.command().length);
  loop_.endpoint().respond(std::move(request), {.status = xseg::Status::kOk, .value = value});
}

// An object's size is the larger of the store's and the end of the dirty data.
Xjob<> BlockServer::serve_info(xseg::Request request) {
  xtypes::Xworkq::Turn turn(turns_, key_of(request));
  co_await turn.comes();
  const Object* const object = shard_.find(request.key());
  const uint64_t dirty_end = object != nullptr ? shard_.dirty_end(*object) : 0;
  const xseg::Command info{.op = xseg::Op::kInfo, .key = request.key()};
  xseg::Result result = co_await loop_.calls().ask(info);
  if (dirty_end != 0 && result.status == xseg::Status::kNotFound) result = {xseg::Status::kOk};
  result.number = std::max(result.number, dirty_end);
  loop_.endpoint().respond(std::move(request), result);
}

}  // namespace cached
