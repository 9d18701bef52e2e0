using System.Collections.Immutable;
using System.Globalization;
using System.Text;
using AsyncDb.Sql;

namespace AsyncDb.Ado.Sessions;

/// <summary>What <c>currval</c> and <c>lastval</c> gave on the PostgreSQL sessions that a connection has had to give up.</summary>
internal sealed class SequenceValues
{
    // Each function throws where it has no value, and nothing lists those that have one. The key 0 stands for lastval.
    private const string Capture = """
        begin;
        do $$
        declare
            id oid;
            known text := '';
        begin
            for id in select 0::oid union all select oid from pg_catalog.pg_class where relkind = 'S' loop
                begin
                    known := known || id || ' ' || case when id = 0 then pg_catalog.lastval() else pg_catalog.currval(id) end || ' ';
                exception when others then
                end;
            end loop;
            perform pg_catalog.set_config('asyncdb.sequences', known, true);
        end $$;
        select pg_catalog.current_setting('asyncdb.sequences');
        commit
        """;

    private readonly ImmutableDictionary<long, long> _values;

    private SequenceValues(ImmutableDictionary<long, long> values) => _values = values;

    public static SequenceValues None { get; } = new(ImmutableDictionary<long, long>.Empty);

    /// <summary>Defines what <see cref="Rewrite"/> calls: functions that ask the session first, and else answer from here.</summary>
    public string Definitions => $$"""
        create or replace function pg_temp.currval(id regclass) returns bigint language plpgsql as $f$
        begin
            return case when id = 0 then pg_catalog.lastval() else pg_catalog.currval(id) end;
        exception when object_not_in_prerequisite_state then
            {{string.Concat(_values.Select(known => string.Create(CultureInfo.InvariantCulture, $"if id = {known.Key}::oid then return {known.Value}; end if; ")))}}
            raise;
        end $f$;
        create or replace function pg_temp.lastval() returns bigint language sql as 'select pg_temp.currval(0)'
        """;

    /// <summary>Gives the same string if it calls neither function.</summary>
    public static string Rewrite(string sql)
    {
        StringBuilder? text = null;
        var copied = 0;
        var words = new SqlLexer(sql, SqlDialect.Postgres, 0, sql.Length);
        for (SqlLexer previous = default, earlier = default; words.Next(); (earlier, previous) = (previous, words))
        {
            var schema = sql.AsSpan(earlier.Start..previous.End);
            var hasSchema = schema.EndsWith('.');
            if ((words.Is("currval") || words.Is("lastval")) && words is var ahead && ahead.Next() && ahead.Kind == TokenKind.OpenParenthesis
                && (!hasSchema || schema.Equals("pg_catalog.", StringComparison.OrdinalIgnoreCase)))
            {
                (text ??= new StringBuilder()).Append(sql.AsSpan(copied..(hasSchema ? earlier.Start : words.Start))).Append("pg_temp.");
                copied = words.Start;
            }
        }

        return text?.Append(sql.AsSpan(copied)).ToString() ?? sql;
    }

    /// <summary>These values, overlaid with those of a session.</summary>
    public async Task<SequenceValues> WithThoseOfAsync(DbHandle session)
    {
        var result = await session.ExecAsync(Capture).ConfigureAwait(false);
        var numbers = result.Next!.Next!.Scalar<string>().Split(' ', StringSplitOptions.RemoveEmptyEntries).Select(number => long.Parse(number, CultureInfo.InvariantCulture));
        return new(_values.SetItems(numbers.Chunk(2).Select(pair => KeyValuePair.Create(pair[0], pair[1]))));
    }
}
