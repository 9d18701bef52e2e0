using System.Diagnostics.CodeAnalysis;
using System.Runtime.InteropServices;

namespace AsyncDb.Tests.Behaviour;

public sealed partial class ExecutorTests
{
    private const string Ann = "select 7 as id, 'Ann' as full_name, cast(null as integer) as age";

    [Test]
    public async Task A_row_becomes_a_scalar_a_tuple_or_itself()
    {
        Assert.That(await Db.QueryAsync<int>(Numbers(3)), Is.EqualTo(new[] { 1, 2, 3 }));
        Assert.That(await Db.QuerySingleAsync<DayOfWeek?>("select 'friday'"), Is.EqualTo(DayOfWeek.Friday));
        Assert.That(await Db.QuerySingleAsync<string>("select cast(null as text)"), Is.Null);
        Assert.That(await Db.QuerySingleAsync<byte[]>("select ?", [new byte[] { 1, 2 }]), Is.EqualTo(new byte[] { 1, 2 }));
        Assert.That(await Db.QuerySingleAsync<(long, string, int?)>(Ann), Is.EqualTo((7L, "Ann", (int?)null)));
        Assert.That(await Db.QuerySingleAsync<Tuple<int, string>>(Ann), Is.EqualTo(Tuple.Create(7, "Ann")));
        Assert.That(
            await Db.QuerySingleAsync<(int, int, int, int, int, int, int, int, string)>("select 1, 2, 3, 4, 5, 6, 7, 8, 'nine'"),
            Is.EqualTo((1, 2, 3, 4, 5, 6, 7, 8, "nine")));
        Assert.That((await Db.QuerySingleAsync<DbRow>(Ann))["full_name"], Is.EqualTo("Ann"));
    }

    [Test]
    public async Task Columns_fill_parameters_and_members_by_name()
    {
        Assert.That(await Db.QuerySingleAsync<Rows.Person>(Ann), Is.EqualTo(new Rows.Person(7, "Ann", null)));
        Assert.That(await Db.QuerySingleAsync<Rows.Person>("select 3 as AGE, 'x' as other, 'Bo' as fullname, 8 as i_d"), Is.EqualTo(new Rows.Person(8, "Bo", 3)));
        Assert.That(await Db.QuerySingleAsync<Rows.Key>(Ann), Is.EqualTo(new Rows.Key(7)));
        Assert.That(await Db.QuerySingleAsync<Rows.Defaults>(Ann), Is.EqualTo(new Rows.Defaults(7)));
        Assert.That(await Db.QuerySingleAsync<Rows.NarrowDefaults>(Ann), Is.EqualTo(new Rows.NarrowDefaults(7, 'a', int.MaxValue)));
        Assert.That((await Db.QuerySingleAsync<Rows.Mutable>(Ann)).Id, Is.EqualTo(7));
        var derived = await Db.QuerySingleAsync<Rows.Derived>(Ann + ", 'ignored' as shout");
        Assert.That((derived.Id, derived.FullName, derived.Age, derived.Note, derived.Shout), Is.EqualTo((7L, "Ann", (int?)null, "kept", "ANN")));
    }

    [Test]
    public async Task A_column_fills_only_the_member_that_it_fits_best()
    {
        var alike = await Db.QuerySingleAsync<Rows.Alike>("select 1 as line12");
        Assert.That((alike.Line12, alike.Line_12), Is.EqualTo((1, 0)));
        await Misfits<Rows.Alike, InvalidOperationException>("select 1 as line_1_2", "'line_1_2' could fill Alike.Line12 or Line_12");
        await Misfits<Rows.Place, InvalidOperationException>("select 1 as is_land, 2 as island", "'island' could fill Place.IsLand or Island");
        await Misfits<Rows.Place, InvalidOperationException>("select 1 as \"IsLand\"", "no column for the parameter 'Island'");
        Assert.That((await Db.QuerySingleAsync<Rows.Hiding>(Ann)).Id, Is.EqualTo("7"));
    }

    [Test]
    public async Task The_constructor_that_takes_the_most_columns_makes_the_object()
    {
        Assert.That((await Db.QuerySingleAsync<Rows.Overloaded>(Ann)).FullName, Is.EqualTo("ANN"));
        Assert.That((await Db.QuerySingleAsync<Rows.Overloaded>("select 'Ann' as full_name")).FullName, Is.EqualTo("Ann"));
        Assert.That((await Db.QuerySingleAsync<Rows.SelfSufficient>(Ann)).Note, Is.EqualTo("7"));
        Assert.That((await Db.QuerySingleAsync<Rows.ByReference>(Ann)).Twice, Is.EqualTo(14));
        Assert.That((await Db.QuerySingleAsync<Rows.WithFunctionPointer>(Ann)).Value, Is.EqualTo(7));
    }

    [Test]
    public async Task One_result_is_read_as_several_types()
    {
        var row = (await Db.ExecAsync("select 'Ann' as full_name")).Rows[0];
        Assert.That(row.As<Rows.Overloaded>().FullName, Is.EqualTo("Ann"));
        Assert.That(row.As<object>(), Is.EqualTo("Ann"));
    }

    [Test]
    public async Task Columns_that_do_not_fit_the_type_are_named_even_with_no_rows()
    {
        await Misfits<Rows.Person, InvalidOperationException>("select k as id, v as name from t", "'FullName' of Person", "id, name");
        await Misfits<Rows.Key, InvalidOperationException>("select k from t", "'Id' of Key");
        await Misfits<Rows.Derived, InvalidOperationException>("select k as id from t", "required member Derived.FullName");
        await Misfits<Rows.Key, InvalidOperationException>("select k as id, k + 1 as id from t", "More than one column", "Key.Id");
        await Misfits<Rows.Mutable, InvalidOperationException>("select k from t", "No column has the name", "Mutable");
        await Misfits<Rows.Frozen, InvalidOperationException>("select k as id from t", "Frozen.Id", "read-only");
        await Misfits<(int, string, int), InvalidOperationException>("select k, v from t", "item 3");
        await Misfits<(int, int, int, int, int, int, int, int), InvalidOperationException>("select k, k, k, k, k, k, k from t", "item 8");
        await Misfits<Rows.Base, InvalidOperationException>("select k as id from t", "Base", "abstract");
    }

    [Test]
    public async Task A_cell_that_does_not_fit_names_its_column_and_member_but_not_its_value()
    {
        await Misfits<Rows.Key, InvalidCastException>("select cast(null as integer) as id", "'id' is NULL", "Key.Id");
        await Misfits<Rows.Person, InvalidCastException>("select 1 as id, cast(null as text) as full_name, 1 as age", "'full_name' is NULL", "Person.FullName");
        await Misfits<Rows.Derived, InvalidCastException>("select cast(null as text) as full_name", "'full_name' is NULL", "Derived.FullName");
        await Misfits<(int, int), InvalidCastException>("select 1 as a, 1.5 as b", "'b'", "item 2");
        var message = await Misfits<Rows.Person, InvalidCastException>("select 1 as id, '' as full_name, 9876543210 as age", "'age'", "Person.Age (Int32)");
        Assert.That(message, Does.Not.Contain("9876543210"));
    }

    [Test]
    public async Task A_single_row_is_demanded_or_may_be_missing()
    {
        Assert.That(await Db.QuerySingleOrDefaultAsync<Rows.Person>(Ann + " where false"), Is.Null);
        Assert.That(await Db.QuerySingleOrDefaultAsync<Rows.Key?>(Ann + " where false"), Is.Null);
        Assert.That(await Db.QuerySingleOrDefaultAsync<Rows.Key?>(Ann), Is.EqualTo(new Rows.Key(7)));
        await Assert.ThatAsync(() => Db.QuerySingleAsync<int?>("select k from t"), Throws.InvalidOperationException.With.Message.Contain("no row"));
        await Assert.ThatAsync(() => Db.QuerySingleAsync<int>(Numbers(2)), Throws.InvalidOperationException.With.Message.Contain("2 rows"));
        await Assert.ThatAsync(() => Db.QuerySingleOrDefaultAsync<int>(Numbers(2)), Throws.InvalidOperationException);
    }

    [Test]
    public async Task A_script_gives_the_rows_and_counts_of_all_its_statements()
    {
        Assert.That(await Db.ExecuteAsync($"insert into t values ({1}, 'a'), ({2}, 'b'); update t set v = {"c"} where k = {2}"), Is.EqualTo(3));
        Assert.That(await Db.QuerySingleAsync<int>($"delete from t where k = {1}; select k from t"), Is.EqualTo(2));
        const string Script = "select 1 as id, 2 as other; select 3 as other, 4 as id";
        Assert.That(await Db.QueryAsync<Rows.Key>(Script), Is.EqualTo(new Rows.Key[] { new(1), new(4) }));
        Assert.That(await Db.StreamAsync<Rows.Key>(Script).ToListAsync(), Is.EqualTo(new Rows.Key[] { new(1), new(4) }));
    }

    [Test]
    public async Task A_typed_stream_that_meets_a_misfit_frees_its_session()
    {
        var seen = 0;
        async Task ReadAsync()
        {
            await foreach (var number in Db.StreamAsync<byte>($"{BoundSql.Raw(Numbers(100_000))} where n > {250}"))
            {
                seen = number;
            }
        }

        await Assert.ThatAsync(ReadAsync, Throws.TypeOf<InvalidCastException>());
        Assert.That((seen, await Db.QuerySingleAsync<int>($"select {1}")), Is.EqualTo((255, 1)));
    }

    [Test]
    public async Task A_typed_query_obeys_its_token_and_names_its_caller()
    {
        await Assert.ThatAsync(() => Db.ExecuteAsync($"insert into t values ({1}, 'a')", new CancellationToken(canceled: true)), Throws.InstanceOf<OperationCanceledException>());
        var error = await Fails(db => db.QueryAsync<int>($"select missing from t where k = {1}"), ErrorKind.Database);
        Assert.That(error.CallerFile, Does.EndWith("ExecutorTests.TypedRows.cs"));
        Assert.That(await Keys(), Is.Empty);
    }

    private async Task<string> Misfits<T, TError>(string sql, params string[] sayings)
    {
        Task query = Db.QueryAsync<T>(sql);
        await query.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        Assert.That(query.Exception?.InnerException, Is.TypeOf<TError>(), sql);
        var message = query.Exception.InnerException.Message;
        Assert.That(sayings, Has.All.Matches<string>(saying => message.Contains(saying, StringComparison.Ordinal)), message);
        return message;
    }

#nullable enable
    private static class Rows
    {
        public sealed record Person(long Id, string FullName, int? Age);

        public readonly record struct Key(int Id);

        public sealed record Defaults(int Id, string Note = "none", DayOfWeek? Day = DayOfWeek.Friday, DayOfWeek Other = DayOfWeek.Monday, Guid Tag = default, nint Size = 2);

        public sealed record NarrowDefaults(int Id, [Optional, DefaultParameterValue('a')] decimal Code, [Optional, DefaultParameterValue(int.MaxValue)] float Size);

        public sealed record Place(int IsLand, int Island);

        public sealed class Alike
        {
            public int Line12 { get; set; }

            public int Line_12 { get; set; }
        }

        public sealed class Hiding : Base
        {
            public new string Id = "";
        }

        public struct Mutable
        {
            public int Id { get; set; }
        }

        public abstract class Base
        {
            public long Id { get; private set; }
        }

        public sealed class Derived : Base
        {
            public int? Age = -1;

            public required string FullName { get; init; }

            public string Note { get; set; } = "kept";

            public string Shout => FullName.ToUpperInvariant();
        }

        public sealed class Frozen
        {
            public int Id { get; }
        }

        public sealed class Overloaded()
        {
            public Overloaded(int id, string fullName)
                : this() => FullName = id > 0 ? fullName.ToUpperInvariant() : fullName;

            public string FullName { get; set; } = "";
        }

        public sealed unsafe class WithFunctionPointer(long id, delegate*<long> source = null)
        {
            public long Value { get; } = source is null ? id : source();
        }

        public sealed class ByReference(in long id)
        {
            public long Twice { get; } = 2 * id;
        }

        [method: SetsRequiredMembers]
        public sealed class SelfSufficient(int id)
        {
            public required string Note { get; init; } = $"{id}";
        }
    }
}
