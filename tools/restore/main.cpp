// skerry-restore: stores the items of a dump on a live server, as `skerry restore`.

#include "tools/restore/input_file.hpp"
#include "tools/restore/restorer.hpp"
#include "tools/transfer/eviction_watch.hpp"
#include "tools/transfer/flags.hpp"

namespace skerry::transfer {
namespace {

// clang-format off
xseg::Manifest manifest() {
  using namespace xseg::types;
  return {
    .summary = "Stores the items of a dump on a live memcached or Skerry, with their flags and "
               "expiry.\nAn item that the target has is never overwritten.",
    .flags = all_flags({
      {"--from", kFile, kRequired, "The dump, or - for standard input."}}, target_flags()),
    .footer = "Exit status: 0 if it finished, 2 if it did but some items failed, 1 if it did not.\n"
              "It is safe to run it again."};
}
// clang-format on

// Returns a warning if the target evicted items meanwhile. A pipe may be silent for long, while its
// dump lists keys, and a server may close an idle connection. So the first only checks the target.
std::string restore_all(InputFile& file, const ConnectOptions& to, Progress& progress,
                        SignalWaiter& waiter) {
  std::optional<Client> target(std::in_place, to, waiter);
  while (!file.is_ready()) waiter.await_other_end();
  dump_file::Reader reader([&](std::span<char> room) { return file.read(room); }, file.name());
  target.emplace(to, waiter);
  const EvictionWatch evictions(*target);
  progress.enter(Progress::Phase::kStreaming);
  for (Restorer restorer(*target, progress); restorer.restore_batch(reader);) {
    progress.set_share_read(file.share_read());
    waiter.check_interrupt();
  }
  return evictions.warning();
}

void restore_items(const xseg::Config& config) {
  check_tls_files(config, {"to-tls"});
  const ConnectOptions to = target_of(config);
  Progress progress({"skerry restore", "restoring", "restored"});
  SignalWaiter waiter(progress, config.duration("timeout"));
  InputFile file(config.text("from"), waiter);
  try {
    progress.print_summary(stdout, restore_all(file, to, progress, waiter));
  } catch (const xseg::Error&) {
    if (progress.has_begun_copying()) {
      progress.print_summary(
          stdout,
          "the restore did not finish, and the dump may have more. It is safe to run it again\n");
    }
    throw;
  }
  if (progress[Outcome::kFailed] != 0) throw xseg::ExitStatus(kSomeFailed);
}

}  // namespace
}  // namespace skerry::transfer

int main(int argc, char** argv) {
  using namespace skerry::transfer;
  return xseg::run_tool({"skerry restore", manifest(), restore_items}, argc, argv);
}
