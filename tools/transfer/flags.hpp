// The flags that say how to reach a source or a target.

#pragma once

#include "peers/common/memcached/blocking/client.hpp"
#include "xseg/settings/flags.hpp"

namespace skerry::transfer {

using memcached::blocking::ConnectOptions;
using Flags = std::vector<xseg::Setting>;

// The exit status of a command that finished, but for some items.
constexpr int kSomeFailed = 2;

// --from or --to for a server, with its flags for TLS and a login.
Flags source_flags();
Flags target_flags();
// The flags of both ends, and then those that apply to any server.
Flags all_flags(Flags from, const Flags& to);

// What a Waiter's `timeout_text` says of this value of --timeout.
std::string timeout_advice(std::chrono::microseconds timeout);

// Throws xseg::UsageError if there are files for TLS, but none of these switches turns it on.
void check_tls_files(const xseg::Config& config, const std::vector<std::string>& switches);
// Throws xseg::UsageError if the dump that --from or --to names is a terminal.
void refuse_terminal(int fd, const std::string& name);
// These resolve the address and read the files that the flags name. They throw xseg::Error.
// `server_of` reads the flags `address_flag`, PREFIXtls and PREFIXlogin. `role` is for messages.
ConnectOptions server_of(const xseg::Config& config, std::string_view address_flag,
                         const std::string& prefix, std::string_view role);
ConnectOptions source_of(const xseg::Config& config);
ConnectOptions target_of(const xseg::Config& config);

}  // namespace skerry::transfer
