#include "peers/filed/objects/object_server.hpp"

namespace filed {

using xseg::Command;
using xseg::Op;
using xseg::Request;

Xjob<xseg::Result> ObjectServer::serve(const Request& request) {
  const Command command = request.command();
  // A flush covers only what was acknowledged, so it waits for nothing.
  const bool is_flush = command.op == Op::kFlushObject || command.op == Op::kFlushObjects;
  xtypes::Xworkq::Turn turn(turns_, raw(request.hash()),
                            is_flush ? xtypes::Span{0, 0} : span_of(request));
  co_await turn.comes();
  xseg::Result result;
  if (command.op == Op::kRead) {
    result.status = co_await read(request);
    if (result.status == Status::kOk) result.value = {request.room().data(), command.length};
  } else if (command.op == Op::kWrite) {
    result.status = co_await write(request);
  } else if (command.op == Op::kZero) {
    result.status = co_await zero(request);
  } else if (command.op == Op::kInfo) {
    result.status = co_await measure(request, result.number);
  } else {
    if (!is_flush) descriptors_.forget(command.key);
    const auto work = [&] { return do_on_a_worker(command); };
    result.status = co_await io_.run(work);
  }
  const bool has_worked = result.status == Status::kOk || result.status == Status::kNotFound;
  if (has_worked && command.writes() && must_sync(command) && files_.has_unsynced_names()) {
    const auto sync = [this] { return files_.sync_names(); };
    const Status synced = co_await io_.run(sync);
    if (synced != Status::kOk) result.status = synced;
  }
  co_return result;
}

bool ObjectServer::goes_direct(const Request& request) const {
  const Command command = request.command();
  return store_.settings.is_direct && (command.offset | command.length) % Space::kBlockBytes == 0 &&
         (command.op == Op::kZero || reinterpret_cast<uintptr_t>(request.room().data()) % 512 == 0);
}

bool ObjectServer::must_sync(const Command& command) const {
  return command.has(xseg::kForceUnitAccess) || store_.settings.sync == Sync::kAll;
}

// The kernel keeps direct and buffered I/O on one file coherent only if they take turns.
xtypes::Span ObjectServer::span_of(const Request& request) const {
  const Command command = request.command();
  if (!has_range(command.op) || (store_.settings.is_direct && !goes_direct(request))) return {};
  return {command.offset, command.offset + command.length};
}

int ObjectServer::fd_for(const Request& request, const OpenFile& file) const {
  return (goes_direct(request) ? file.direct : file.buffered).get();
}

Xjob<Status> ObjectServer::open(const Request& request, File& file) {
  file = descriptors_.find(request.key());
  if (file) co_return Status::kOk;
  xtypes::Xworkq::Turn turn(openings_, raw(request.hash()));
  co_await turn.comes();
  file = descriptors_.find(request.key());
  if (file) co_return Status::kOk;
  file = std::make_shared<OpenFile>();
  const auto work = [&] { return files_.open(request.key(), request.op() == Op::kWrite, *file); };
  const Status status = co_await io_.run(work);
  if (status == Status::kOk) descriptors_.add(request.key(), file);
  co_return status;
}

Xjob<Status> ObjectServer::read(const Request& request) {
  const Command command = request.command();
  const std::span<char> room = request.room().first(command.length);
  File file;
  const Status status = co_await open(request, file);
  if (status == Status::kNotFound) std::ranges::fill(room, 0);
  if (status != Status::kOk) co_return status == Status::kNotFound ? Status::kOk : status;
  const Transfer transfer{Transfer::Kind::kRead, fd_for(request, *file), room, command.offset};
  co_return co_await io_.transfer(transfer);
}

Xjob<Status> ObjectServer::write(const Request& request) {
  const Command command = request.command();
  File file;
  Status status = co_await open(request, file);
  int64_t taken = Space::whole_blocks(command.offset % Space::kBlockBytes + command.length);
  if (status == Status::kOk && !store_.space.try_to_take(taken)) {
    const auto find_room = [&] {
      if (ObjectFiles::has_blocks_for(*file, command.offset, command.length)) taken = 0;
      return taken == 0 || store_.items.make_room(taken) ? Status::kOk : Status::kNoSpace;
    };
    status = co_await io_.run(find_room);
  }
  if (status != Status::kOk) co_return status;
  const uint64_t failures = files_.unsynced().failures();
  const Transfer transfer = write_of(fd_for(request, *file), command.value, command.offset);
  status = co_await io_.transfer(transfer);
  files_.recount(*file);
  store_.space.add(-taken);
  co_return co_await finish_change(command, status, failures);
}

Xjob<Status> ObjectServer::zero(const Request& request) {
  const Command command = request.command();
  File file;
  Status status = co_await open(request, file);
  if (status != Status::kOk) co_return status == Status::kNotFound ? Status::kOk : status;
  const uint64_t failures = files_.unsynced().failures();
  const auto work = [&] { return ObjectFiles::zero(*file, command.offset, command.length); };
  status = co_await io_.run(work);
  files_.recount(*file);
  co_return co_await finish_change(command, status, failures);
}

// A forced write is synced in a step of its own. With RWF_DSYNC it could take the kernel's one
// report of a failed write-back, and nothing would tell that from a write that was merely refused.
Xjob<Status> ObjectServer::finish_change(const Command& command, Status status, uint64_t failures) {
  UnsyncedWrites& unsynced = files_.unsynced();
  const bool is_forced = must_sync(command);
  if (is_forced || status != Status::kOk) unsynced.note_change(command.key);
  if (is_forced && status == Status::kOk) {
    const auto sync = [&] { return files_.sync_file(command.key); };
    status = co_await io_.run(sync);
  }
  if (status == Status::kOk) {
    const xtypes::Span bytes{command.offset, command.offset + command.length};
    status = unsynced.acknowledge(command.key, bytes, failures, is_forced);
  }
  if (is_forced && status != Status::kOk) files_.failures().note(command.key, status);
  co_return status;
}

Xjob<Status> ObjectServer::measure(const Request& request, uint64_t& size) {
  File file;
  const Status status = co_await open(request, file);
  co_return status == Status::kOk ? ObjectFiles::size_of(*file, size) : status;
}

Status ObjectServer::do_on_a_worker(const Command& command) {
  switch (command.op) {
    case Op::kCopy:
      return files_.copy(command.value, command.key,
                         [this](int64_t bytes) { return store_.items.make_room(bytes); });
    case Op::kDeleteObject:
      return files_.remove(command.key);
    case Op::kFlushObject:
      return files_.flush(command.key);
    default:
      return files_.flush_all();
  }
}

}  // namespace filed
