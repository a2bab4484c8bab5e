-- Logins are small, are only ever replaced whole, and last at most an hour.
hook("login:", function(command)
  if command.op == "append" or command.op == "prepend" then refuse("replace a login whole") end
  if command.value and #command.value > 4096 then refuse("a login has at most 4 KiB") end
  if command.ttl == 0 or (command.ttl or 0) > 3600 then command.ttl = 3600 end
end)
