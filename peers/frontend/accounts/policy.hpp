#pragma once

// What a login's rights allow. An op, an option or an admin command that is not listed in
// policy.cpp needs full rights, so a new one is safe before it is classified.
//
// A function that returns a refusal returns its error line, without the ending. That is empty if
// the command is allowed.

#include <string>
#include <string_view>

#include "peers/common/acl/rights.hpp"
#include "xseg/command.hpp"

namespace frontend {

// Which logins may run an admin command. Each class needs the rights of the one before it.
enum class AdminClass : uint8_t {
  kOpen,      // Any login.
  kReports,   // It changes nothing, and shows no key or client beyond the login's own.
  kShowsAll,  // It changes nothing, but may show any key or client.
  kFullRights,
};

constexpr std::string_view kDeniedInScript =
    "CLIENT_ERROR access denied: the command's script needs a right that this login lacks";

// `command` is a line of the text protocol.
AdminClass class_of_admin(std::string_view command);
std::string_view refusal_of(const acl::Rights& rights, AdminClass admin_class);
std::string_view refusal_of(const acl::Rights& rights, const xseg::Command& command);

// Returns an items::ScanPage with only the items that the login may read.
std::string readable_part(const acl::Rights& rights, std::string_view page);

}  // namespace frontend
