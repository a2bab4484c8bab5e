#include "peers/filed/flash/flash_program.hpp"

#include <csignal>

#include "peers/filed/async_io.hpp"

namespace filed {
namespace {

constexpr auto kFlashCounters = std::to_array<xseg::CounterInfo>({
    {"reads", "requests", "Reads of the flash files."},
    {"writes", "requests", "Writes to the flash files."},
    {"bytes_read", "bytes", "Bytes read from the flash files."},
    {"bytes_written", "bytes", "Bytes written to the flash files."},
    {"errors", "requests", "Requests that failed because the disk was full or failing."},
});
using FlashCounter = xseg::CounterIn<kFlashCounters>;

// One thread. Requests run in any order.
class FlashFileServer final : public xseg::Peer {
 public:
  FlashFileServer(const FlashFiles& files, ThreadPool& pool, bool tries_uring)
      : files_(files), pool_(pool), tries_uring_(tries_uring) {}

  void on_start() override {
    io_ = std::make_unique<AsyncIo>(loop(), pool_, tries_uring_, files_.lock());
  }
  void on_request(xseg::Request request) override {
    if (request.op() == xseg::Op::kPing) return respond(std::move(request), Status::kOk);
    if (!has_range(request.op()) || request.op() == xseg::Op::kZero)
      return forward(std::move(request));
    loop().spawn(transfer(std::move(request)));
  }
  bool on_turn() override {
    io_->resume_finished();
    loop().scheduler().run();
    const bool has_more = io_->submit();
    io_->resume_finished();  // A read from the page cache is done by now.
    return has_more;
  }
  void on_tick() override {
    if (loop().now() >= failed_at_ + kFaultShownFor) loop().endpoint().set_fault(Status::kOk);
  }
  void on_close() override { io_->finish(); }
  bool is_finished() const override { return !loop().has_jobs(); }

 private:
  Xjob<> transfer(xseg::Request request) {
    const xseg::Command command = request.command();
    const bool reads = command.op == xseg::Op::kRead;
    const std::span<char> room = request.room();
    const std::optional<flash::Place> place = flash::Place::parse(command.key);
    const int fd = place ? files_.find(*place, command.offset + command.length) : -1;
    if (!place || fd < 0 || command.length > room.size())
      co_return respond(std::move(request), Status::kMalformed);
    const uint64_t offset = place->offset + command.offset;
    Transfer whole = reads ? read_of(fd, room.first(command.length), offset)
                           : write_of(fd, command.value, offset);
    whole.path = files_.path_of(*place);
    const Status status = co_await io_->transfer(whole);
    const xseg::Counters counters = loop().counters();
    if (status != Status::kOk) {
      counters.add(FlashCounter("errors"));
      loop().endpoint().set_fault(status);
      failed_at_ = loop().now();
      co_return respond(std::move(request), status);
    }
    counters.add(reads ? FlashCounter("reads") : FlashCounter("writes"));
    counters.add(reads ? FlashCounter("bytes_read") : FlashCounter("bytes_written"),
                 command.length);
    respond(std::move(request), {status, {room.data(), reads ? command.length : 0}});
  }

  const FlashFiles& files_;
  ThreadPool& pool_;
  bool tries_uring_;
  std::unique_ptr<AsyncIo> io_;
  xseg::Seconds failed_at_ = 0;
};

}  // namespace

void FlashProgram::check(const xseg::PortSettings& port) {
  if (!port.next.empty()) throw xseg::Error("filed ends a pipeline. Leave out --next.");
  std::signal(SIGXFSZ, SIG_IGN);  // A write past RLIMIT_FSIZE then fails, as on a full disk.
}

xseg::PortDescription FlashProgram::open(xseg::Segment& /*segment*/,
                                         const xseg::PortSettings& port) {
  FlashFiles& files = files_.emplace(paths_);
  if (!port.takes_over) files.acquire(false);
  pool_.emplace();
  return {.kind = "filed",
          .lane_choice = xseg::LaneChoice::kBySender,
          .traits = xseg::kHoldsState | xseg::kEndsRoute,
          .counters = {kFlashCounters.begin(), kFlashCounters.end()}};
}

std::unique_ptr<xseg::Peer> FlashProgram::make_peer(unsigned /*thread*/) {
  return std::make_unique<FlashFileServer>(files_.value(), pool_.value(), tries_uring_);
}

}  // namespace filed
