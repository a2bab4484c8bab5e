#pragma once

#include "peers/filed/items/log_folder.hpp"
#include "xseg/os/fd.hpp"

namespace filed {

// A LogFolder on a real file system.
class DiskFolder final : public LogFolder {
 public:
  // With `syncs` false, neither the folder nor its files are ever synced.
  DiskFolder(xseg::Fd folder, bool syncs) : folder_(std::move(folder)), syncs_(syncs) {}

  Status list(std::vector<std::string>& names) override;
  Status open(const std::string& name, std::unique_ptr<LogFile>& file) override;
  Status remove(const std::string& name) override;
  Status rename(const std::string& from, const std::string& to) override;
  Status sync() override;

 private:
  xseg::Fd folder_;
  bool syncs_;
};

}  // namespace filed
