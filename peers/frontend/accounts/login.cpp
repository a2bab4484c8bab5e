#include "peers/frontend/accounts/login.hpp"

#include "peers/common/items/topics.hpp"
#include "peers/common/memcached/words.hpp"

namespace frontend {

std::unique_ptr<Login> Login::attempt(const Accounts& accounts, std::string_view user,
                                      std::string_view password) {
  auto login = std::make_unique<Login>(accounts, Identity::of(user, password));
  login->generation_ = accounts.generation();  // First, so that no reload is missed.
  login->account_ = accounts.log_in(login->identity_);
  if (!login->account_) login.reset();
  return login;
}

bool Login::renew() {
  generation_ = accounts_.generation();
  std::shared_ptr<const Account> fresh = accounts_.renew(identity_);
  if (!fresh) return false;  // The old rights stay, for the reads that have yet to be retried.
  account_ = std::move(fresh);
  return true;
}

[[gnu::noinline]] const Action* Login::refusal_for_any(const Action& action) {
  using Kind = Action::Kind;
  if (action.kind == Kind::kIncomplete || action.kind == Kind::kReply ||
      action.kind == Kind::kLogin || action.kind == Kind::kClose || action.kind == Kind::kRefusal) {
    return nullptr;
  }
  const acl::Rights& rights = account_->rights;
  const bool is_admin = action.kind == Kind::kAdmin;
  const std::string_view line =
      action.kind == Kind::kRequest
          ? refusal_of(rights, action.command)
          : refusal_of(rights, is_admin ? class_of_admin(action.text) : AdminClass::kFullRights);
  if (line.empty()) return nullptr;
  refusal_ = {.kind = Kind::kRefusal, .format = action.format, .text = line};
  refusal_.format.is_counted = true;  // It is no hit, miss or store.
  if (is_admin && action.format.verb == 0) {
    const memcached::Arguments words(action.text);
    // These three answer in spite of `noreply`.
    const bool always_answers = words[0] == "stats" || words[0] == "config" || words[0] == "watch";
    refusal_.format.quiet = words.noreply() && !always_answers;
  }
  return &refusal_;
}

[[gnu::noinline]] void Login::attach_rights(xseg::Submission& submission) {
  const xseg::Command& command = submission.command;
  if (account_->number == 0 || traits_of(command.op).family() != xseg::Family::kItems) return;
  payload_ = xseg::payload_of(command, command.value.size());
  auto fields = payload_.as<xseg::ItemPayload>();
  fields.rights = account_->number;
  // A login that cannot store a fresh value must not win the right to, or nobody else would. With
  // no option at all, the reply to an `mg` might lack the expiry.
  if (account_->rights.is_read_only && command.has(xseg::kCompete))
    fields.options = (fields.options & ~xseg::kCompete) | xseg::kWithExpiry;
  payload_.assign(fields);
  submission.payload = &payload_;
}

void Login::hide_keys(const Query& query, xseg::Result& answer, std::string& storage) const {
  const bool is_scan =
      query.op != xseg::Op::kControl || query.topic.starts_with(items::kCacheDumpTopic);
  if (is_scan && answer.status == xseg::Status::kOk && !account_->rights.has_all_keys)
    answer.value = storage = readable_part(account_->rights, answer.value);
}

}  // namespace frontend
