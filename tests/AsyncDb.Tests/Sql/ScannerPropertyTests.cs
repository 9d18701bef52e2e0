using AsyncDb.Sql;
using AsyncDb.Tests.Support;
using CsCheck;
using Microsoft.Data.Sqlite;
using SQLitePCL;

namespace AsyncDb.Tests.Sql;

internal sealed class ScannerPropertyTests
{
    private const string Seed = "0000SqlScan1";

    private static readonly Gen<string> Noise = Gen.Char["?$@:;1a'\"`[]-/*\\ \n"].Array[0, 8].Select(letters => new string(letters));

    private static readonly string[] Samples =
    [
        "select '?', ? as \"a?\" /* ? */, ?2; select ?1 -- ?",
        "select @a, :b, $c, $d::e(f), [g], `h`, x'00'",
        @"select '{}'::jsonb ? $1, $t$?$t$, E'\'?', a[1:n], j ?? ?",
        "create trigger g after insert on t begin select 1; end; commit and chain",
        "create function f() begin atomic select $1; end; with a as (delete from t) select (1)",
    ];

    [Test]
    public void Slots_agree_with_the_numbering_of_SQLite_itself()
    {
        using var connection = new SqliteConnection("Data Source=:memory:");
        connection.Open();
        var decoy = Gen.OneOf(
            Noise.Select(text => $"'{text.Replace("'", "''")}'"),
            Noise.Select(text => $"1 as \"{text.Replace("\"", "\"\"")}\""),
            Noise.Select(text => $"1 as [{text.Replace("]", "")}]"),
            Noise.Select(text => $"1 /* {text.Replace("/", "")} */"),
            Noise.Select(text => $"1 --{text.Replace("\n", "")}\n"));
        Gen.OneOfConst<string[]>(["?"], ["?", "?1", "?2", "?5"], ["$1", "$2", "$02", "$7"], ["@a", ":a", "$a", "@b", "$b::c(;)", ":1"])
            .SelectMany(style => Gen.OneOf(decoy, Gen.OneOfConst(style)).Array[1, 10])
            .Sample(
                columns =>
                {
                    var script = SqlScript.Parse("select " + string.Join(",", columns) + ";", SqlDialect.Sqlite, ArgumentStyle.Positional);
                    var statement = script.Statements.Single();
                    Assert.That(raw.sqlite3_prepare_v2(connection.Handle, statement.Text, out var prepared), Is.Zero);
                    using (prepared)
                    {
                        Assert.That(statement.Slots, Has.Length.EqualTo(raw.sqlite3_bind_parameter_count(prepared)));
                        for (var i = 0; i < statement.Slots.Length; i++)
                        {
                            if (raw.sqlite3_bind_parameter_name(prepared, i + 1).utf8_to_string() is { } name)
                            {
                                Assert.That(script.SlotNames?[statement.Slots[i]] ?? $"{statement.Slots[i] + 1}", Is.EqualTo(name[1..].TrimStart('0')));
                            }
                        }
                    }
                },
                seed: Seed, iter: 2000, threads: 1);
    }

    [Test]
    public void Only_real_placeholders_are_rewritten_for_PostgreSQL() => Gen.OneOf(
            Gen.Const("?"),
            Noise.Select(text => $"'{text.Replace("'", "''")}'"),
            Noise.Select(text => $"E'{text.Replace("\\", "\\\\").Replace("'", "\\'")}'"),
            Noise.Select(text => $"$q${text}$q$"),
            Noise.Select(text => $"1 /* /* {text.Replace("/", "")} */ ? */"))
        .Array[1, 6].Array[1, 4]
        .Sample(
            statements =>
            {
                var sql = string.Join(";", statements.Select(columns => "select " + string.Join(",", columns)));
                var script = SqlScript.Parse(sql, SqlDialect.Postgres, ArgumentStyle.Positional);
                var expected = statements.Select(columns =>
                {
                    var number = 0;
                    return "select " + string.Join(",", columns.Select(column => column == "?" ? $"${++number}" : column));
                });
                Assert.That(script.Statements.Select(statement => statement.Text), Is.EqualTo(expected));
                Assert.That(
                    script.Statements.SelectMany(statement => statement.Slots),
                    Is.EqualTo(Enumerable.Range(0, statements.Sum(columns => columns.Count(column => column == "?")))));
            },
            seed: Seed, iter: 2000, threads: 1);

    [Test]
    [Category("Fuzz")]
    public void Damaged_SQL_is_scanned_or_refused()
    {
        var mutator = new Mutator(seed: 5);
        var (count, scanned) = (Mutator.InputCount(), 0);
        for (var i = 0; i < count; i++)
        {
            var sql = mutator.Next(Samples);
            using var bound = new AllocationBound(i);
            try
            {
                var script = SqlScript.Parse(sql, (SqlDialect)(i % 3), (ArgumentStyle)(i / 3 % 3));
                scanned++;
                if (!script.Statements.All(statement => IsSound(statement, script, sql)))
                {
                    Assert.Fail($"Input {i} gave an unsound statement: {sql}");
                }
            }
            catch (RequestException refusal) when (refusal.Error.Kind == ErrorKind.Usage)
            {
            }
        }

        Assert.That(scanned, Is.GreaterThan(count / 2));
    }

    private static bool IsSound(SqlStatement statement, SqlScript script, string sql) =>
        statement.Text.Length > 0
        && statement.OffsetInScript(statement.Text.Length) <= sql.Length
        && statement.Slots.All(slot => slot >= -1 && slot < script.SlotCount)
        && (script.SlotNames?.Length ?? script.SlotCount) == script.SlotCount;
}
