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
  if (has_range(command.op) || command.op == Op::kInfo) {
    result.status = co_await serve_from_file(request, result.number);
    if (command.op == Op::kRead && result.status == Status::kOk)
      result.value = {request.room().data(), command.length};
  } else {
    if (!is_flush) open_files_.forget(command.key);
    const auto work = [&] { return run_blocking(command); };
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
  return store_.settings.is_direct &&
         (command.offset | command.length) % DiskQuota::kBlockBytes == 0 &&
         (command.op == Op::kZero || reinterpret_cast<uintptr_t>(request.room().data()) % 512 == 0);
}

bool ObjectServer::must_sync(const Command& command) const {
  return command.has(xseg::kForceUnitAccess) || store_.settings.sync == Sync::kAll;
}

// The kernel keeps direct and buffered I/O on one file coherent only if they do not run at the same
// time. So with --direct-io, a buffered request needs the whole object.
xtypes::Span ObjectServer::span_of(const Request& request) const {
  const Command command = request.command();
  if (!has_range(command.op) || (store_.settings.is_direct && !goes_direct(request))) return {};
  return {command.offset, command.offset + command.length};
}

int ObjectServer::fd_for(const Request& request, const OpenFile& file) const {
  return (goes_direct(request) ? file.direct : file.buffered).get();
}

Xjob<Status> ObjectServer::open(const Request& request, File& file) {
  file = open_files_.find(request.key());
  if (file) co_return Status::kOk;
  xtypes::Xworkq::Turn turn(openings_, raw(request.hash()));
  co_await turn.comes();
  file = open_files_.find(request.key());
  if (file) co_return Status::kOk;
  file = std::make_shared<OpenFile>();
  const auto work = [&] { return files_.open(request.key(), request.op() == Op::kWrite, *file); };
  const Status status = co_await io_.run(work);
  if (status == Status::kOk) open_files_.add(request.key(), file);
  co_return status;
}

Xjob<Status> ObjectServer::serve_from_file(const Request& request, uint64_t& size) {
  const Command command = request.command();
  File file;
  const Status status = co_await open(request, file);
  if (status == Status::kNotFound && command.op != Op::kInfo) {  // A missing object is all zeros.
    if (command.op == Op::kRead) std::ranges::fill(request.room().first(command.length), 0);
    co_return Status::kOk;
  }
  if (status != Status::kOk) co_return status;
  if (command.op == Op::kInfo) co_return ObjectFiles::size_of(*file, size);
  if (command.op != Op::kRead) co_return co_await change(request, *file);
  const Transfer read =
      read_of(fd_for(request, *file), request.room().first(command.length), command.offset);
  co_return co_await io_.transfer(read);
}

Xjob<Status> ObjectServer::change(const Request& request, OpenFile& file) {
  const Command command = request.command();
  int64_t reserved = 0;
  if (command.op == Op::kWrite)
    reserved = DiskQuota::whole_blocks(command.offset % DiskQuota::kBlockBytes + command.length);
  if (!store_.quota.try_to_reserve(reserved)) {
    const auto find_space = [&] {
      if (ObjectFiles::has_blocks_for(file, command.offset, command.length)) reserved = 0;
      return reserved == 0 || store_.items.reserve_space(reserved) ? Status::kOk : Status::kNoSpace;
    };
    const Status found = co_await io_.run(find_space);
    if (found != Status::kOk) co_return found;
  }

  UnsyncedWrites& unsynced = files_.unsynced();
  const uint64_t failures = unsynced.failures();
  Status status = Status::kPending;
  if (command.op == Op::kWrite) {
    const Transfer write = write_of(fd_for(request, file), command.value, command.offset);
    status = co_await io_.transfer(write);
  } else {
    const auto zero = [&] { return ObjectFiles::zero(file, command.offset, command.length); };
    status = co_await io_.run(zero);
  }
  files_.recount(file);
  store_.quota.add(-reserved);

  // A forced write is synced in a separate step. With RWF_DSYNC, the write could consume the
  // kernel's only report of a failed write-back, and that would look like a refused write.
  const bool is_forced = must_sync(command);
  if (is_forced || status != Status::kOk) unsynced.note_change(command.key);
  if (is_forced && status == Status::kOk) {
    const auto sync = [&] { return files_.sync_file(command.key); };
    status = co_await io_.run(sync);
  }
  const xtypes::Span bytes{command.offset, command.offset + command.length};
  if (status == Status::kOk) status = unsynced.acknowledge(command.key, bytes, failures, is_forced);
  if (is_forced && status != Status::kOk) unsynced.report_later(command.key, status);
  co_return status;
}

Status ObjectServer::run_blocking(const Command& command) {
  if (command.op == Op::kFlushObjects) return files_.flush_all();
  if (command.op == Op::kFlushObject) return files_.flush(command.key);
  if (command.op == Op::kDeleteObject) return files_.remove(command.key);
  const auto reserve_space = [this](int64_t bytes) { return store_.items.reserve_space(bytes); };
  return files_.copy(command.value, command.key, reserve_space);
}

}  // namespace filed
