#pragma once

#include "peers/filed/flash/flash_files.hpp"
#include "peers/filed/thread_pool.hpp"
#include "xseg/run.hpp"

namespace filed {

// filed with -o ext_path: it answers reads and writes of the flash files, and nothing else.
class FlashProgram final : public xseg::Program {
 public:
  explicit FlashProgram(const xseg::Config& config)
      : paths_(flash::files_of(config)), tries_uring_(config.text("io-engine") == "auto") {}

  void check(const xseg::PortSettings& port) override;
  xseg::PortDescription open(xseg::Segment& segment, const xseg::PortSettings& port) override;
  void acquire() override { files_.value().acquire(true); }
  std::unique_ptr<xseg::Peer> make_peer(unsigned thread) override;
  void close() override { files_.value().close(); }

 private:
  std::vector<flash::File> paths_;
  bool tries_uring_;
  std::optional<FlashFiles> files_;
  std::optional<ThreadPool> pool_;
};

}  // namespace filed
