#include "xseg/trace/sampler.hpp"

#include <cstring>
#include <random>
#include <unordered_map>

#include "xseg/layout/trace_file.hpp"
#include "xseg/log.hpp"
#include "xseg/request.hpp"
#include "xseg/stamp.hpp"
#include "xseg/transport/pool.hpp"

namespace xseg {

// A thread's state while one tool is tracing.
struct Sampler::Session {
  // The most samples that may wait for clients that are not reading their replies.
  static constexpr size_t kMaxUnwritten = 4096;

  struct Unwritten {
    Sample sample;
    size_t left = SIZE_MAX;  // Its reply is written once this many more bytes are.
  };
  struct Connection {
    int64_t read_ns = 0;
    std::vector<Unwritten> unwritten;
  };

  Session(const Segment& segment, WorkerId id)
      : fd(segment.directory().open_file(TraceFile::kName)),
        mapping(fd.get(), sizeof(TraceFile)),
        file(*reinterpret_cast<TraceFile*>(mapping.bytes().data())),
        source(file.header.sources[raw(id)]),
        queue(file.queues[raw(id)].queue),
        random(static_cast<uint32_t>(segment.now_ns())) {
    check_stamp(fd.get(), sizeof file, TraceFile::kMagic, TraceFile::kVersion,
                segment.directory().path(TraceFile::kName));
    one_in = std::max(file.header.one_in, 1U);
    const size_t start = sizeof file.header + raw(id) * sizeof(TraceFile::Pages);
    if (reserve_pages(fd.get(), start, sizeof(TraceFile::Pages))) source.has_queue = true;
  }

  // Returns the number of requests until the next one to pick. One request is picked from each
  // window of `one_in`, at a random position. So the rate is exact, and no periodic pattern in the
  // traffic can bias the sample.
  uint64_t next_gap() {
    const uint64_t place = std::uniform_int_distribution<uint32_t>(1, one_in)(random);
    return std::exchange(rest_of_window, one_in - place) + place;
  }

  int64_t received_ns(uint32_t stream, int64_t otherwise) const {
    const auto connection = connections.find(stream);
    return connection == connections.end() ? otherwise : connection->second.read_ns;
  }

  Sample sample_of(const Sampler& sampler, Op op, std::string_view key, uint32_t stream,
                   Status status) const {
    Sample sample;
    sample.head.origin = sampler.binding_.port().name;
    sample.head.thread = static_cast<uint8_t>(sampler.thread_);
    sample.head.returned_ns = sampler.clock();
    sample.head.op = op;
    sample.head.stream = stream;
    sample.head.status = status;
    if (file.header.shows_keys) {
      sample.head.key_size = static_cast<uint8_t>(key.copy(sample.key.data(), sample.key.size()));
    }
    return sample;
  }

  void await_reply(const Sample& sample) {
    const auto connection = connections.find(sample.head.stream);
    if (connection == connections.end()) return back_this_round.push_back(sample);
    if (unwritten == kMaxUnwritten) return drop();
    connection->second.unwritten.push_back({sample});
    ++unwritten;
  }

  void finish(Sample& sample, int64_t replied_ns) {
    sample.head.replied_ns = replied_ns;
    sample.head.dropped_before = dropped_since_push;
    std::array<char, sizeof(Sample)> bytes;
    // The head and the hops that are set are adjacent in a Sample.
    static_assert(offsetof(Sample, hops) == sizeof(SampleHead));
    size_t size = sizeof(SampleHead) + sample.head.hop_count * sizeof(SampleHop);
    std::memcpy(bytes.data(), &sample, size);
    size += std::string_view(sample.key.data(), sample.head.key_size).copy(&bytes[size], SIZE_MAX);
    if (!source.has_queue || queue.write_available() < size) return drop();
    queue.push(bytes.data(), size);
    dropped_since_push = 0;
  }

  void drop() {
    source.dropped.fetch_add(1, std::memory_order_relaxed);
    if (dropped_since_push != UINT32_MAX) ++dropped_since_push;
  }

  Fd fd;
  Mapping mapping;
  TraceFile& file;
  TraceFile::Source& source;
  TraceFile::Queue& queue;
  uint32_t one_in = 1;
  std::minstd_rand random;
  uint64_t rest_of_window = 0;
  uint32_t dropped_since_push = 0;
  std::vector<Sample> back_this_round;
  std::unordered_map<uint32_t, Connection> connections;  // Those that have noted a read.
  size_t unwritten = 0;
};

Sampler::Sampler(Binding& binding, unsigned thread)
    : binding_(binding),
      switch_(binding.control().trace),
      thread_(thread),
      id_(binding.record().first_worker + thread) {}

Sampler::~Sampler() = default;

void Sampler::join() {
  const uint32_t number = switch_.session;
  if (std::exchange(joined_, number) == number || !binding_.record().profile.originates) return;
  session_.reset();
  try {
    session_ = std::make_unique<Session>(binding_.segment(), id_);
    countdown_ = session_->next_gap();
    has_trace_pages_ =
        has_trace_pages_ ||
        binding_.transport().reserve(Pool::traces_of(binding_.control()[id_]), Pool::kTracesBytes);
  } catch (const Error& error) {
    if (std::exchange(warned_, number) == number || !is_wanted(clock())) return;
    log(Level::kWarning, std::string("this thread's requests are not traced: ") + error.what());
  }
}

bool Sampler::is_wanted(int64_t now_ns) const {
  return now_ns < switch_.until_ns && switch_.session == joined_;
}

// Returns false if the request that was due is not to be traced after all.
bool Sampler::restart_countdown(int64_t now_ns) {
  countdown_ = is_on() ? session_->next_gap() : UINT64_MAX;
  return is_on() && is_wanted(now_ns);
}

[[gnu::noinline]] void Sampler::pick(Slot& slot) {
  const int64_t now_ns = clock();
  if (!restart_countdown(now_ns)) return;
  if (!has_trace_pages_) return session_->drop();
  SlotTrace& trace = Pool::trace_of(binding_.transport(), binding_.control()[id_], slot);
  trace.session = joined_;
  trace.received_ns = session_->received_ns(slot.stream, now_ns);
  trace.enqueued_ns = now_ns;
  trace.size.store(0, std::memory_order_relaxed);
  slot.is_traced = true;
}

[[gnu::noinline]] void Sampler::pick_unsent(Op op, std::string_view key, uint32_t stream,
                                            Status status) {
  if (!restart_countdown(clock())) return;
  Sample sample = session_->sample_of(*this, op, key, stream, status);
  sample.head.received_ns = session_->received_ns(stream, sample.head.returned_ns);
  session_->await_reply(sample);
}

[[gnu::noinline]] void Sampler::note_returned(const Slot& slot, Status status) {
  if (!is_on() || !has_trace_pages_) return;
  Control& control = binding_.control();
  const SlotTrace& trace = Pool::trace_of(binding_.transport(), control[id_], slot);
  if (trace.session != joined_) return;
  Sample sample = session_->sample_of(*this, slot.op, slot.key(), slot.stream, status);
  sample.head.received_ns = trace.received_ns;
  sample.head.enqueued_ns = trace.enqueued_ns;
  sample.head.hop_count = static_cast<uint8_t>(std::min<size_t>(trace.size, limits::kHops));
  for (size_t i = 0; i < sample.head.hop_count; ++i) {
    const SlotTrace::Hop& hop = trace.hops[i];
    sample.hops[i] = {control.ports[raw(hop.port.load()) % limits::kPorts].name, hop.dequeued_ns,
                      hop.sent_ns, hop.answered_ns};
  }
  session_->await_reply(sample);
}

void Sampler::finish_replies() {
  if (session_->back_this_round.empty()) return;
  const int64_t now_ns = clock();
  for (Sample& sample : session_->back_this_round) session_->finish(sample, now_ns);
  session_->back_this_round.clear();
}

// A session is kept for a second after its end, for the requests that were under way.
void Sampler::on_tick() {
  if (is_on() && is_wanted(clock() - 1'000'000'000)) return;
  session_.reset();
  joined_ = 0;
  if (!has_trace_pages_) return;
  const WorkerRecord& worker = binding_.control()[id_];
  const auto is_out = [](const Slot& slot) {
    return slot.is_traced && slot.state.load(std::memory_order_relaxed).phase != Phase::kFree;
  };
  if (std::ranges::any_of(Pool::slots_of(binding_.transport(), worker), is_out)) return;
  binding_.transport().unreserve(Pool::traces_of(worker), Pool::kTracesBytes);
  has_trace_pages_ = false;
}

void Sampler::on_read(uint32_t stream) { session_->connections[stream].read_ns = clock(); }

void Sampler::on_written(uint32_t stream, size_t sent, size_t left) {
  if (session_->unwritten == 0) return;
  const auto connection = session_->connections.find(stream);
  if (connection == session_->connections.end() || connection->second.unwritten.empty()) return;
  const int64_t now_ns = clock();
  std::vector<Session::Unwritten>& replies = connection->second.unwritten;
  for (Session::Unwritten& reply : replies) {
    reply.left = std::min(reply.left - std::min(reply.left, sent), left);
    if (reply.left == 0) session_->finish(reply.sample, now_ns);
  }
  session_->unwritten -=
      std::erase_if(replies, [](const Session::Unwritten& reply) { return reply.left == 0; });
  if (replies.empty()) replies.shrink_to_fit();
}

void Sampler::on_closed(uint32_t stream) {
  const auto connection = session_->connections.extract(stream);
  if (connection.empty()) return;
  for (Session::Unwritten& reply : connection.mapped().unwritten) session_->finish(reply.sample, 0);
  session_->unwritten -= connection.mapped().unwritten.size();
}

}  // namespace xseg
