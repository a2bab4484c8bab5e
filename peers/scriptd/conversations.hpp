#pragma once

#include <list>

#include "xseg/transport/endpoint.hpp"
#include "xtypes/xwaitq.hpp"

namespace scriptd {

// What one thread has under way for each client's connection, to keep its requests in order.
//
// A call that uses only its own object is in that object's line, and nothing else can tell when it
// runs. Anything else that scripts are concerned with may touch any key. So it goes alone: after
// the connection's earlier calls, and before all of its later requests.
class Conversations {
 public:
  using Id = uint64_t;

  struct Conversation {
    Conversation(Id its_id, xtypes::Xscheduler& scheduler) : id(its_id), settled(scheduler) {}

    // For `co_await`.
    auto calls_have_ended() {
      return settled.until([this] { return calls == 0; });
    }

    Id id;
    size_t calls = 0;
    xtypes::Xwaitq settled;
    bool writes_later = false;  // For a batch's walk back over its calls.
    bool is_held = false;       // Something goes alone, and these wait for it.
    std::list<xseg::Request, xtypes::Recycled<xseg::Request>> waiting;
  };

  Conversations(const xseg::Endpoint& endpoint, xtypes::Xscheduler& scheduler)
      : endpoint_(endpoint), scheduler_(scheduler) {}

  // It lasts while it is held or has calls, so see to one of those at once.
  Conversation& of(const xseg::Request& request) {
    const Id id = id_of(request);
    return all_.try_emplace(id, id, scheduler_).first->second;
  }
  bool is_any_held() const { return held_ != 0; }
  // Null unless it is held.
  Conversation* holding_up(const xseg::Request& request) {
    const auto found = is_any_held() ? all_.find(id_of(request)) : all_.end();
    return found != all_.end() && found->second.is_held ? &found->second : nullptr;
  }

  void hold(Conversation& conversation) {
    conversation.is_held = true;
    ++held_;
  }
  void release(Conversation& conversation) {
    conversation.is_held = false;
    --held_;
    forget_if_idle(conversation);
  }
  void note_call_ended(Conversation& conversation) {
    if (--conversation.calls == 0) conversation.settled.signal();
    forget_if_idle(conversation);
  }

 private:
  Id id_of(const xseg::Request& request) const {
    return endpoint_.number_of(request) / xseg::limits::kPoolSlots << 32 | request.stream();
  }
  void forget_if_idle(const Conversation& conversation) {
    if (conversation.calls == 0 && !conversation.is_held) all_.erase(Id{conversation.id});
  }

  const xseg::Endpoint& endpoint_;
  xtypes::Xscheduler& scheduler_;
  xtypes::RecycledMap<Id, Conversation> all_;
  size_t held_ = 0;
};

using Conversation = Conversations::Conversation;

}  // namespace scriptd
