#include "xseg/direct/gate.hpp"

namespace xseg {
namespace {

// Each sample costs a pipelined client a round trip.
constexpr int64_t kBetweenSamplesNs = 1'000'000;

StateFile provide_gate_file(const Directory& directory, std::string_view port) {
  std::optional<StateFile> file =
      StateFile::provide(directory, GateFile::name_for(port), GateFile::kMagic, GateFile::kVersion,
                         sizeof(GateFile), sizeof(GateFile));
  if (!file) throw ShmFullError("/dev/shm is full");
  if (file->is_new()) file->stamp(GateFile::kMagic, GateFile::kVersion);
  return std::move(*file);
}

Mapping map_gate_file(const Segment& segment, std::string_view port) {
  const std::string name = GateFile::name_for(port);
  const Fd fd = segment.directory().open_file(name);
  check_stamp(fd.get(), sizeof(GateFile), GateFile::kMagic, GateFile::kVersion,
              segment.directory().path(name));
  return {fd.get(), sizeof(GateFile)};
}

}  // namespace

Gate::Gate(const Directory& directory, std::string_view port)
    : file_(provide_gate_file(directory, port)) {}

void Gate::publish(const Binding& binding, bool monitors_load) const {
  open({}, 0);
  file().monitors_load = monitors_load;
  for (auto& count : file().unconfirmed_writes) count.store(0, std::memory_order_release);
  for (auto& count : file().request_counts) count.store(0, std::memory_order_relaxed);
  binding.allow(DirectReads::kThroughItsGate);
}

void Gate::open(std::span<const Range> ranges, int64_t until_ns) const {
  constexpr uint64_t kInPart = (uint64_t{1} << GateFile::kPartShift) - 1;
  std::array<uint64_t, GateFile::kParts / 64> bits{};
  for (const auto [first, last] : ranges) {
    const size_t end = (last >> GateFile::kPartShift) + ((last & kInPart) == kInPart ? 1 : 0);
    for (size_t part = (first >> GateFile::kPartShift) + ((first & kInPart) != 0 ? 1 : 0);
         part < end; ++part) {
      bits[part / 64] |= uint64_t{1} << part % 64;
    }
  }
  GateFile& gate = file();
  const uint64_t odd = gate.sequence.load(std::memory_order_relaxed) | 1;
  gate.sequence = odd;
  std::atomic_thread_fence(std::memory_order_seq_cst);
  for (size_t word = 0; word < bits.size(); ++word)
    gate.open[word].store(bits[word], std::memory_order_relaxed);
  keep_open(until_ns);
  gate.sequence = odd + 1;
}

GateReader::GateReader(const Segment& segment, std::string_view port)
    : mapping_(map_gate_file(segment, port)),
      file_(reinterpret_cast<GateFile*>(mapping_.bytes().data())) {}

[[gnu::noinline]] bool GateReader::takes_sample(const Pass& pass, int64_t now_ns) {
  if (file_->monitors_load.load(std::memory_order_relaxed)) {
    auto& counts = file_->request_counts;
    counts[pass.position % counts.size()].fetch_add(kReadsPerSample, std::memory_order_relaxed);
  }
  if (now_ns < next_sample_ns_) return false;
  next_sample_ns_ = now_ns + kBetweenSamplesNs;
  return true;
}

}  // namespace xseg
