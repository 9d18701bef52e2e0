namespace AsyncDb.Tests.Oracles;

/// <summary>Tables of every kind. All have the columns k, a and b, so that any statement can be aimed at any of them.</summary>
internal static class SqliteSchema
{
    public static readonly string[] Tables =
    [
        "plain", "checked", "typed", "heap", "keyed", "derived", "lenient", "harsh", "doc", "parent", "child", "late", "guarded",
        "extra", "spare",
    ];

    /// <summary>What cannot have an index or a trigger in the main file.</summary>
    public static readonly string[] Others = ["words", "boxes", "front", "far", "scratch"];

    /// <summary>To be run with foreign keys off, so that it leaves orphans.</summary>
    public static readonly string[] Statements =
    [
        "create table plain(k integer primary key, a, b)",
        "create table checked(k integer primary key autoincrement, a not null default 0 check (a is not 7), b unique)",
        "create table typed(k integer primary key, a integer, b text) strict",
        "create table heap(k int, a int, b any) strict",
        "create table keyed(k primary key, a numeric, b text collate nocase) without rowid",
        "create table derived(k integer primary key, a, b, c as (a * 2) stored check (c is not 10), d as (abs(b)) virtual)",
        "create index derived_d on derived(d)",
        "create table lenient(k integer primary key on conflict replace, a not null on conflict ignore, b unique on conflict fail)",
        "create table harsh(k integer primary key on conflict rollback, a, b)",
        "create table doc(k integer primary key, a, b)",
        "create index doc_x on doc(b ->> 'x')",
        "create table parent(k integer primary key, a, b references parent deferrable initially deferred)",
        "create table child(k integer primary key, a references parent on delete cascade on update set null, b)",
        "create table late(k integer primary key, a references parent deferrable initially deferred, b)",
        "create table guarded(k integer primary key, a, b)",
        "create table log(id integer primary key autoincrement, what)",
        "create virtual table words using fts5(k, a, b)",
        "create virtual table boxes using rtree(k, a, b)",
        "create table side.far(k integer primary key, a, b unique)",
        "create view front as select k, a, b from plain",
        "create trigger front_insert instead of insert on front begin insert into plain values (new.k, new.a, new.b); end",
        "create trigger front_update instead of update on front begin update typed set a = new.a where k = old.k; end",
        "create trigger front_delete instead of delete on front begin delete from parent where k = old.k; end",
        """
        create trigger guard before insert on guarded begin
          insert into log(what) values (new.k);
          select case new.k % 8
            when 0 then raise(abort, 'no') when 1 then raise(fail, 'no') when 2 then raise(rollback, 'no') when 3 then raise(ignore) end;
        end
        """,
        "create table visitor(n)",
        "insert into parent(k) values (1), (2), (3), (4)",
        .. new[] { "plain", "typed", "heap", "keyed", "child", "late", "words", "boxes", "far" }.Select(table =>
            $"insert into {table}(k, a, b) values (1, 2, 3), (3, 4, 5), (5, 5, 7), (7, 8, 9)"),
    ];
}
