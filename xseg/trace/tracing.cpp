#include "xseg/trace/tracing.hpp"

#include "xseg/stamp.hpp"

namespace xseg {
namespace {

constexpr size_t kSamplesPerQueue = 1024;

Fd take_trace_lock(const Segment& segment) {
  Fd lock = segment.directory().open_file(Directory::kControlFile);
  TraceSwitch& trace = segment.control().trace;
  if (!try_lock_byte(lock.get(), Control::kTraceByte)) {
    throw Error(
        "process {} is already tracing {}, and only one can at a time. End it, or wait for it.",
        trace.tool_pid.load(), quoted(segment.directory().name()));
  }
  trace.tool_pid = ::getpid();
  trace.until_ns = 0;  // The lease of a tool that was killed may not have run out.
  return lock;
}

Mapping make_trace_file(const Directory& directory) {
  directory.remove_file(TraceFile::kName);
  const Fd fd = directory.create_file(TraceFile::kName);
  checked(::ftruncate(fd.get(), sizeof(TraceFile)), "size " + directory.path(TraceFile::kName));
  if (!reserve_pages(fd.get(), 0, sizeof(TraceFile::Header))) {
    directory.remove_file(TraceFile::kName);
    throw ShmFullError("/dev/shm is full, and tracing needs some of it. Make room there.");
  }
  return {fd.get(), sizeof(TraceFile)};
}

// Returns false if the queue is empty. Throws Error if the queue holds something that is no sample.
bool pop_sample(TraceFile::Queue& queue, Sample& sample) {
  if (queue.read_available() == 0) return false;
  const auto pop = [&](void* to, size_t size) {
    return queue.pop(static_cast<char*>(to), size) == size;
  };
  auto& [head, hops, key] = sample;
  if (!pop(&head, sizeof head) || head.hop_count > hops.size() || head.key_size > key.size() ||
      !pop(hops.data(), head.hop_count * sizeof(SampleHop)) || !pop(key.data(), head.key_size)) {
    throw Error("the segment's trace file is damaged");
  }
  return true;
}

}  // namespace

Tracing::Tracing(const Segment& segment, const Options& options)
    : segment_(segment),
      lock_(take_trace_lock(segment)),
      mapping_(make_trace_file(segment.directory())) {
  file().header.one_in = options.one_in;
  file().header.shows_keys = options.shows_keys;
  write_stamp(file().header.stamp, TraceFile::kMagic, TraceFile::kVersion);
  ++segment.control().trace.session;
}

Tracing::~Tracing() {
  stop();
  // The folder may be a later segment's by now, and the file another tool's.
  try {
    if (!segment_.has_ended()) segment_.directory().remove_file(TraceFile::kName);
  } catch (const Error&) {
    return;  // The next tool replaces it.
  }
}

void Tracing::stop() const {
  renew(std::min(segment_.control().trace.until_ns.load(), segment_.now_ns()));
}

size_t Tracing::collect(const std::function<void(const Sample&)>& visit) const {
  size_t count = 0;
  Sample sample;
  for (size_t worker = 0; worker < limits::kWorkers; ++worker) {
    if (!file().header.sources[worker].has_queue) continue;
    const size_t most = count + kSamplesPerQueue;
    for (; count < most && pop_sample(file().queues[worker].queue, sample); ++count) visit(sample);
  }
  return count;
}

uint64_t Tracing::dropped() const {
  uint64_t count = 0;
  for (const TraceFile::Source& source : file().header.sources) count += source.dropped;
  return count;
}

}  // namespace xseg
