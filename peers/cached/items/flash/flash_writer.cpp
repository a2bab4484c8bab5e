#include "peers/cached/items/flash/flash_writer.hpp"

namespace cached {
namespace {

constexpr size_t kWritePieceBytes = size_t{512} << 10;
constexpr size_t kWritesInFlight = 2;

}  // namespace

void FlashWriter::flush() {
  if (log_.unwritten_bytes() != 0 || tier_.is_stalled()) start();
  reclaimer_.start_if_needed();
  sweeper_.start_if_needed();
}

xseg::Xjob<> FlashWriter::run() {
  using namespace std::chrono_literals;
  using xseg::Status;
  const uint64_t wanted = log_.unwritten_bytes();
  for (uint64_t done = 0; done < wanted || is_due(log_) || tier_.is_stalled();) {
    const bool has_bytes = log_.unwritten_bytes() != 0;
    const FlashLog::Extent extent = has_bytes ? log_.next_write() : FlashLog::Extent{};
    xseg::Xjob<Status> attempt = has_bytes ? write(extent) : probe();
    const Status status = co_await attempt;
    const bool has_failed = status == Status::kNoSpace || status == Status::kStoreError;
    // The same bytes are sent again if filed has died, or does not answer.
    if (status == Status::kOutcomeUnknown) continue;
    tier_.set_stalled(status != Status::kOk && !has_failed);
    if (has_bytes && status == Status::kOk) log_.note_written(extent);
    if (has_bytes && has_failed) {
      log_.abandon(extent.region, status == Status::kNoSpace);
      reclaimer_.note_lost(extent.region);
    }
    done += status == Status::kOk ? extent.bytes : has_failed ? wanted : 0;
    reclaimer_.start_if_needed();
    on_progress_();
    if (status != Status::kOk) co_await pause(100ms);
  }
  is_running_ = false;
}

xseg::Xjob<xseg::Status> FlashWriter::write(FlashLog::Extent extent) {
  const std::string name = log_.place_of(extent.region).name();
  xseg::Status outcome = xseg::Status::kOk;
  const auto write_piece = [&](size_t index) -> xseg::Xjob<xseg::Status> {
    if (outcome != xseg::Status::kOk) co_return outcome;
    const uint64_t skipped = index * kWritePieceBytes;
    const xseg::Calls::Fill fill = [&](std::span<char> room) {
      log_.copy_out(extent.position + skipped, room);
    };
    const xseg::Command command{
        .op = xseg::Op::kWrite,
        .key = name,
        .offset = extent.offset + skipped,
        .length = static_cast<uint32_t>(std::min(kWritePieceBytes, extent.bytes - skipped))};
    const xseg::Result result = co_await loop_.calls().ask(command, &fill);
    if (result.status != xseg::Status::kOk) outcome = result.status;
    co_return result.status;
  };
  const size_t pieces = (extent.bytes - 1) / kWritePieceBytes + 1;
  const xseg::Status status = co_await xseg::all_of(pieces, kWritesInFlight, write_piece);
  co_return status;
}

xseg::Xjob<xseg::Status> FlashWriter::probe() {
  const std::string name = log_.place_of(0).name();
  const xseg::Command command{.op = xseg::Op::kRead, .key = name, .length = 1};
  const xseg::Result result = co_await loop_.calls().ask(command);
  co_return result.status;
}

xseg::Xjob<> FlashWriter::pause(std::chrono::milliseconds time) {
  tier_.set_failing(true);
  on_progress_();
  co_await loop_.sleep_for(time);
  tier_.set_failing(false);
}

}  // namespace cached
