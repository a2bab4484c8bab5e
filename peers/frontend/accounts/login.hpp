#pragma once

#include "peers/frontend/accounts/accounts.hpp"
#include "peers/frontend/accounts/policy.hpp"
#include "peers/frontend/admin/step.hpp"

namespace frontend {

// One connection's login, which applies its account's rights to the connection's commands.
class Login {
 public:
  // Returns null if the user or the password is wrong. `accounts` must outlive the login.
  static std::unique_ptr<Login> attempt(const Accounts& accounts, std::string_view user,
                                        std::string_view password);
  // Continues a login that another process accepted. It is outdated until `renew`.
  Login(const Accounts& accounts, Identity identity)
      : accounts_(accounts), identity_(std::move(identity)) {}

  const Identity& identity() const { return identity_; }
  // Whether the accounts have been read again since the rights were looked up.
  bool is_outdated() const { return generation_ != accounts_.generation(); }
  // Takes the account's current rights. False if the user or the password is gone, and the
  // connection has to end.
  bool renew();

  // The rest needs a login that `attempt` made, or that has been renewed.

  // If not, the login may do everything, and none of the checks below is needed.
  bool is_restricted() const { return account_->rights.is_restricted(); }
  // Returns null if the action is allowed, or else a kRefusal that lasts until the next call.
  const Action* refusal_for(const Action& action) {
    const bool is_allowed = action.kind == Action::Kind::kRequest &&
                            refusal_of(account_->rights, action.command).empty();
    return is_allowed ? nullptr : refusal_for_any(action);
  }
  // Has an allowed request carry the rights, for the scripts that it may run. The submission then
  // points into this object, until the next call.
  void attach_rights(xseg::Submission& submission);

  // Records an admin command that starts.
  void note_admin(std::string_view command) { admin_class_ = class_of_admin(command); }
  bool may_continue_admin() const { return may_run(admin_class_); }
  bool may_run(AdminClass admin_class) const {
    return refusal_of(account_->rights, admin_class).empty();
  }
  // Removes the keys that the login may not read from the answer to an admin command's query. The
  // answer's value may then point into `storage`.
  void hide_keys(const Query& query, xseg::Result& answer, std::string& storage) const;

 private:
  const Action* refusal_for_any(const Action& action);

  const Accounts& accounts_;
  uint64_t generation_ = 0;
  std::shared_ptr<const Account> account_;
  Identity identity_;
  AdminClass admin_class_ = AdminClass::kOpen;
  Action refusal_;
  xseg::Payload payload_;
};

}  // namespace frontend
