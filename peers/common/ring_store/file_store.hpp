#pragma once

#include "peers/common/ring_store/store.hpp"
#include "xseg/os/fd.hpp"

namespace ring {

// A list in a file, for the nodes of one host. A writer locks PATH.lock, and replaces the file by a
// rename. So a reader needs no lock, and a kill or a power cut leaves the old list or the new.
class FileStore final : public Store {
 public:
  explicit FileStore(const StoreSettings& settings);

 private:
  std::string read() override;
  bool replace(const std::string& old, const std::string& text) override;
  xseg::Fd lock() const;
  void write_draft(const std::string& draft, std::string_view text) const;

  std::string path_;  // Absolute, and through no link.
  std::chrono::milliseconds timeout_;
};

}  // namespace ring
