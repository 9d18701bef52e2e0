// The least that a .NET process does to answer one query from a SQLite file: the yardstick for starting a worker.
using Microsoft.Data.Sqlite;

using var connection = new SqliteConnection($"Data Source={args[0]};Pooling=False");
connection.Open();
using var command = new SqliteCommand(args[1], connection);
using var output = Console.OpenStandardOutput();
output.WriteByte((byte)(long)command.ExecuteScalar()!);
