#pragma once

#include "peers/proxy/backend.hpp"
#include "xseg/loop.hpp"
#include "xtypes/xwaitq.hpp"

namespace proxy {

// Keeps one backend's addresses current. A host name is looked up now and then, and soon after
// `refresh`. While look-ups fail, the last addresses stay.
class HostWatcher {
 public:
  // `last_address` is where an earlier run found the backend, or empty.
  HostWatcher(xseg::Loop& loop, const Backend& backend, std::string_view last_address);

  void refresh() {
    is_wanted_ = true;
    wakeups_.signal();
  }

  const std::vector<net::Address>& addresses() const { return addresses_; }
  bool has(const net::Address& address) const;
  bool has_name() const { return job_.has_value(); }
  // Whether no look-up has ended yet.
  bool is_pending() const { return addresses_.empty() && error_.empty(); }
  // Why the last look-up failed. Empty if it did not.
  const std::string& error() const { return error_; }
  // Whether the addresses need no look-up, or come from one that has just succeeded.
  bool is_current() const;

 private:
  xtypes::Xjob<> run(std::string host, uint16_t port);

  xseg::Loop& loop_;
  std::vector<net::Address> addresses_;
  std::string error_;
  int64_t found_ns_ = 0;
  bool is_wanted_ = false;
  xtypes::Xwaitq wakeups_{loop_.scheduler()};
  std::optional<xtypes::Xjob<>> job_;
};

}  // namespace proxy
