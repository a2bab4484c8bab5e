// skerry-dump: saves the items of a live server or ring in a file, as `skerry dump`.

#include "tools/dump/dumper.hpp"
#include "tools/dump/output_file.hpp"
#include "tools/transfer/flags.hpp"

namespace skerry::transfer {
namespace {

// clang-format off
xseg::Manifest manifest() {
  using namespace xseg::types;
  return {
    .summary = "Saves the items of a live memcached, Skerry or ring in a file, with their flags and "
               "expiry.\nAny node of a ring stands for the whole ring.",
    .flags = all_flags(source_flags(), {
      {"--to", kFile, kRequired, "The file to write, or - for standard output."}}),
    .footer = "Exit status: 0 if it finished, 2 if it did but some items failed, 1 if it did not.\n"
              "An earlier file is replaced only if it finished."};
}
// clang-format on

void write_dump(const ConnectOptions& from, OutputFile& file, Progress& progress,
                SignalWaiter& waiter) {
  Client source(from, waiter);
  const Scope scope = is_ring_node(source) ? Scope::kWholeRing : Scope::kServer;
  KeyFile keys = list_keys(source, scope, progress, waiter);
  progress.enter(Progress::Phase::kCopying);
  dump_file::Writer writer([&](std::string_view bytes) { file.write(bytes); });
  for (Dumper dumper(source, scope, writer, progress); dumper.dump_batch(keys);)
    waiter.check_interrupt();
  writer.finish();
  file.commit();
}

void dump_items(const xseg::Config& config) {
  check_tls_files(config, {"from-tls"});
  const ConnectOptions from = source_of(config);
  Progress progress({"skerry dump", "dumping", "dumped"});
  SignalWaiter waiter(progress, config.duration("timeout"));
  OutputFile file(config.text("to"), waiter);
  std::FILE* const report = file.is_standard_output() ? stderr : stdout;
  try {
    write_dump(from, file, progress, waiter);
  } catch (const xseg::Error&) {
    if (progress.has_begun_copying()) {
      progress.print_summary(report, file.is_untouched() ? "the dump did not finish, so " +
                                                               file.name() + " is as it was\n"
                                                         : "the dump did not finish\n");
    }
    throw;
  }
  progress.print_summary(report, "");
  if (progress[Outcome::kFailed] != 0) throw xseg::ExitStatus(kSomeFailed);
}

}  // namespace
}  // namespace skerry::transfer

int main(int argc, char** argv) {
  using namespace skerry::transfer;
  return xseg::run_tool({"skerry dump", manifest(), dump_items}, argc, argv);
}
